//! The places that a coordinator's jobs may read and write.

use std::collections::HashSet;
use std::fs;
use std::path::Path;

use crate::cube::{Error, Result};
use crate::formats::{Location, resolve_links};
use crate::job::{JobSpec, stem};

pub struct Roots(Vec<Location>);

impl Roots {
    pub fn new(roots: &[Location]) -> Result<Self> {
        let resolved = roots.iter().map(|root| match root.absolute()? {
            Location::Local(path) => resolve_links(&path).map(Location::Local),
            address => Ok(address),
        });
        Ok(Self(resolved.collect::<Result<_>>()?))
    }

    pub fn check(&self, spec: &JobSpec) -> Result<()> {
        spec.locations().iter().try_for_each(|location| self.check_location(location))
    }

    pub fn check_location(&self, location: &Location) -> Result<()> {
        let Location::Local(path) = location else { return self.require(location, location) };
        // A format reaches beyond the name that it is given: to the data beside a header, the
        // layers and temporary files beside an output, and the chunks in a Zarr folder.
        let folder = path.parent().unwrap_or(path);
        let stem = stem(location);
        let name = path.file_name().ok_or_else(|| self.outside(location))?;
        self.require(&Location::Local(resolve_links(folder)?.join(name)), location)?;
        let related = |entry: &fs::DirEntry| {
            let name = entry.file_name().to_string_lossy().into_owned();
            name.strip_prefix(&stem).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
                || crate::formats::may_belong_to(&name, &location.name())
        };
        let mut pending: Vec<_> = entries(folder).filter(related).collect();
        let mut seen = HashSet::new();
        while let Some(entry) = pending.pop() {
            if entry.file_type().is_ok_and(|kind| kind.is_file()) {
                continue;
            }
            let target = resolve_links(&entry.path())?;
            self.require(&Location::Local(target.clone()), &Location::Local(entry.path()))?;
            if seen.insert(target.clone()) {
                pending.extend(entries(&target));
            }
        }
        Ok(())
    }

    /// Strictly within a root, since files are made beside an output.
    fn require(&self, resolved: &Location, named: &Location) -> Result<()> {
        let holds = |root: &Location| match (root, resolved) {
            (Location::Local(root), Location::Local(path)) => {
                path.parent().is_some_and(|folder| folder.starts_with(root))
            }
            (Location::S3 { bucket: ours, key: root }, Location::S3 { bucket, key }) => {
                let within = key.strip_prefix(root).is_some_and(|rest| rest.starts_with('/'));
                ours == bucket && (root.is_empty() || within) && !key.split('/').any(|p| p == "..")
            }
            _ => false,
        };
        if self.0.iter().any(holds) { Ok(()) } else { Err(self.outside(named)) }
    }

    fn outside(&self, named: &Location) -> Error {
        let roots: Vec<_> = self.0.iter().map(Location::to_string).collect();
        Error::refused(format!(
            "{named} is or leads outside the coordinator's --allow roots, which are: [{}]",
            roots.join(", ")
        ))
    }
}

fn entries(folder: &Path) -> impl Iterator<Item = fs::DirEntry> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten()
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn no_spelling_or_link_leads_out_of_a_root() {
        let scratch = tempfile::tempdir().unwrap();
        let at = |name: &str| scratch.path().join(name);
        for folder in ["root/cube.zarr/c", "root/deep", "rooted", "private"] {
            fs::create_dir_all(at(folder)).unwrap();
        }
        let links = [
            ("alias", "root"),
            ("root/near", "deep"),
            ("root/far", "../private"),
            ("root/dangling.hdr", "../private/absent"),
            ("root/line.img", "../private/data"),
            ("root/cube.zarr/c/0", "../../../private/data"),
            ("root/loop", "loop"),
        ];
        links.iter().for_each(|(link, target)| symlink(target, at(link)).unwrap());
        let roots = Roots::new(&[Location::Local(at("alias"))]).unwrap();
        let allows = |name| roots.check_location(&Location::Local(at(name))).is_ok();
        for name in ["root/a.hdr", "alias/new/a.hdr", "root/near/../a.hdr", "root/line2.hdr"] {
            assert!(allows(name), "{name}");
        }
        for name in [
            "root",
            "root/..",
            "rooted/a.hdr",
            "root/../private/a.hdr",
            "root/new/../../private/a.hdr",
            "root/far/a.hdr",
            "root/far/../a.hdr",
            "root/dangling.hdr",
            "root/line.hdr",
            "root/cube.zarr",
            "root/loop/a.hdr",
        ] {
            assert!(!allows(name), "{name}");
        }
    }

    #[test]
    fn an_s3_root_holds_the_keys_under_it() {
        let roots = Roots::new(&["s3://a/night".parse().unwrap(), "s3://b".parse().unwrap()]);
        let roots = roots.unwrap();
        let allows = |address: &str| roots.check_location(&address.parse().unwrap()).is_ok();
        assert!(allows("s3://a/night/x.zarr") && allows("s3://b/x.zarr"));
        for address in ["s3://a/nights/x", "s3://a/night", "s3://a/night/../x", "s3://c/night/x"] {
            assert!(!allows(address), "{address}");
        }
    }
}
