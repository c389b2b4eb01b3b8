//! Which part of `src/` may use which.

use std::collections::BTreeSet;
use std::path::Path;

use super::imports::{Sources, paths};

type Layers = &'static [&'static [&'static str]];

/// In these folders a part may use only those of later rows. In all, no parts may form a circle.
const LAYERS: [(&str, Layers); 4] = [
    (
        "",
        &[
            &["cli", "api"],
            &["cluster"],
            &["study"],
            &["report"],
            &["job"],
            &["dataflow", "formats", "solver"],
            &["threads"],
            &["cube"],
        ],
    ),
    (
        "job",
        &[
            &["trial", "in_memory"],
            &["learn"],
            &["control"],
            &["stages"],
            &["runtime", "footprint"],
            &["store", "repair", "task"],
            &["survey", "record"],
            &["quicklook", "cleaning"],
            &["source"],
            &["spec", "needs"],
        ],
    ),
    (
        "solver",
        &[
            &["tests"],
            &["model"],
            &["paper", "cleaning"],
            &["repair"],
            &["core"],
            &["scene"],
            &["settings"],
        ],
    ),
    (
        "solver/repair",
        &[
            &["pipeline"],
            &["comparison"],
            &["noise", "elements"],
            &["gaps"],
            &["training", "tally"],
        ],
    ),
];
const CONFINED: [(&str, &[&str]); 5] = [
    ("tch", &["solver", "threads"]),
    ("torch_sys", &["solver"]),
    ("tonic", &["cluster"]),
    ("timely", &["dataflow"]),
    ("differential_dataflow", &["dataflow"]),
];

/// Files by their paths under `src/`.
fn sources<'a>(files: impl IntoIterator<Item = (&'a str, String)>) -> Sources {
    let module = |file: &str| {
        let names = file.strip_suffix(".rs").unwrap().split('/');
        names.filter(|name| !["mod", "lib"].contains(name)).map(String::from).collect()
    };
    Sources(files.into_iter().map(|(file, text)| (module(file), text)).collect())
}

fn leads(pairs: &BTreeSet<(String, String)>, from: &str, to: &str) -> bool {
    let (mut seen, mut waiting) = (BTreeSet::new(), vec![from]);
    while let Some(part) = waiting.pop() {
        let used = pairs.iter().filter(|pair| pair.0 == part).map(|pair| pair.1.as_str());
        waiting.extend(used.filter(|&used| seen.insert(used)));
    }
    seen.contains(to)
}

fn breaches(sources: &Sources) -> Vec<String> {
    let mut found = Vec::new();
    for (folder, pairs) in sources.uses() {
        let folder = folder.join("/");
        let layers = LAYERS.iter().find(|(name, _)| *name == folder).map(|(_, layers)| layers);
        for (user, used) in &pairs {
            let row = |part: &str| layers?.iter().position(|row| row.contains(&part));
            let fault = match (row(user), row(used)) {
                (Some(user), Some(used)) if user >= used => "which is not below it",
                (None, _) | (_, None) if layers.is_some() => "and one of them has no layer",
                _ if layers.is_none() && leads(&pairs, used, user) => "in a circle",
                _ => continue,
            };
            found.push(format!("in src/{folder}, {user} uses {used}, {fault}"));
        }
    }
    for (module, text) in &sources.0 {
        for (name, homes) in CONFINED {
            let is_used = || paths(text).iter().any(|path| path[0] == name);
            if module.first().is_none_or(|top| !homes.contains(&top.as_str())) && is_used() {
                found.push(format!("{} uses {name}", module.join("/")));
            }
        }
    }
    found
}

#[test]
fn no_import_runs_back_up_or_in_a_circle() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut files = super::files(&root);
    files.retain(|file| file.extension().is_some_and(|suffix| suffix == "rs"));
    let sources = sources(files.iter().map(|file| {
        (
            file.strip_prefix(&root).unwrap().to_str().unwrap(),
            std::fs::read_to_string(file).unwrap(),
        )
    }));
    assert!(sources.uses()[&vec!["job".to_owned()]].contains(&("stages".into(), "store".into())));
    let breaches = breaches(&sources);
    assert!(breaches.is_empty(), "{}", breaches.join("\n"));
}

#[test]
fn the_rule_sees_each_kind_of_breach() {
    let breaches_with = |file: &str, text: &str| {
        let files = [
            ("lib.rs", ""),
            ("cube/mod.rs", "pub use tile::{Tile, Other as Renamed};\npub use mask::*;"),
            ("cube/tile.rs", "use super::Mask;"),
            ("cube/mask.rs", "pub struct Mask;"),
            ("job/mod.rs", "pub use stages::Executor;"),
            ("job/stages.rs", "use super::spec::Config;"),
            ("job/spec.rs", ""),
            (file, text),
        ];
        breaches(&sources(files.map(|(file, text)| (file, text.to_owned()))))
    };
    assert_eq!(
        breaches_with("cube/seed.rs", "use crate::{job::Config, cube};"),
        ["in src/, cube uses job, which is not below it"]
    );
    assert_eq!(
        breaches_with("job/spec.rs", "fn run(executor: crate::job::Executor) {}"),
        ["in src/job, spec uses stages, which is not below it"]
    );
    assert_eq!(
        breaches_with("cube/mask.rs", "use super::{Error, Tile};\npub struct Mask;"),
        ["in src/cube, mask uses tile, in a circle", "in src/cube, tile uses mask, in a circle"]
    );
    assert_eq!(breaches_with("job/spec.rs", "let x = tch::Tensor::new();"), ["job/spec uses tch"]);
    assert_eq!(breaches_with("job/spec.rs", "use crate::cube::Tile; // super::stages"), [""; 0]);
}
