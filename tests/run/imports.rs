//! Which modules of `src/` a file names. It reads paths, and needs no more of Rust's grammar.

use std::collections::{BTreeMap, BTreeSet};

/// Names from the crate's root on, as in `["job", "spec", "Config"]`.
pub type ModulePath = Vec<String>;

/// Each file's text by its module.
pub struct Sources(pub BTreeMap<ModulePath, String>);

/// The names and marks of a file, without its comments and the tests at its end.
fn tokens(text: &str) -> Vec<String> {
    let text = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let is_word = |letter: char| letter.is_alphanumeric() || letter == '_';
    let code =
        text.lines().map(|line| line.split("// ").next().unwrap().split("//!").next().unwrap());
    let letters: Vec<char> = code.flat_map(|line| line.chars().chain(['\n'])).collect();
    let runs = letters.chunk_by(|&a, &b| is_word(a) && is_word(b) || (a, b) == (':', ':'));
    runs.map(String::from_iter).filter(|token| !token.trim().is_empty()).collect()
}

/// Reads `a::b::{c, d::e}` from the start of `rest`, and adds each path that it spells out.
fn read_tree(mut path: ModulePath, rest: &mut &[String], found: &mut Vec<ModulePath>) {
    while let Some(token) = rest.split_off_first() {
        if token == "{" {
            while rest.first().is_some_and(|next| next != "}") {
                read_tree(path.clone(), rest, found);
                while rest.first().is_some_and(|next| next != "}")
                    && rest.split_off_first().is_some_and(|skipped| skipped != ",")
                {
                }
            }
            rest.split_off_first();
            return;
        }
        path.push(token.clone());
        if rest.first().is_none_or(|next| next != "::") {
            break;
        }
        rest.split_off_first();
    }
    found.push(path);
}

/// Every path of two or more names, as it is written.
pub fn paths(text: &str) -> Vec<ModulePath> {
    let (tokens, mut found) = (tokens(text), Vec::new());
    let mut rest = &tokens[..];
    while let [first, second, ..] = rest {
        if second == "::" && first.starts_with(char::is_alphabetic) {
            read_tree(Vec::new(), &mut rest, &mut found);
        } else {
            rest = &rest[1..];
        }
    }
    found
}

impl Sources {
    /// A path that is written in `module`, from the root on. None if it leads out of the crate.
    fn absolute(&self, module: &[String], path: &[String]) -> Option<ModulePath> {
        let climbed = path.iter().take_while(|name| *name == "super").count();
        let whole = match path[0].as_str() {
            "crate" => path[1..].to_vec(),
            "self" => [module, &path[1..]].concat(),
            "super" => [&module[..module.len().checked_sub(climbed)?], &path[climbed..]].concat(),
            _ if self.0.contains_key(&[module, &path[..1]].concat()) => [module, path].concat(),
            _ => return None,
        };
        Some(whole.into_iter().filter(|name| name != "self").collect())
    }

    /// The module that defines what a path names, through any re-exports of a `mod.rs`.
    fn home(&self, path: &[String]) -> ModulePath {
        let depth = (0..=path.len()).rfind(|&depth| self.0.contains_key(&path[..depth])).unwrap();
        let (module, Some(item)) = (&path[..depth], path.get(depth)) else { return path.into() };
        let written = paths(&self.0[module]);
        let inner = (written.iter().filter_map(|path| self.absolute(module, path)))
            .filter(|path| path.len() > depth + 1 && self.0.contains_key(&path[..=depth]));
        let defines = |path: &ModulePath| match path.split_last().unwrap() {
            (last, from) if last == "*" => self.0.get(from).is_some_and(|text| {
                let public = |line: &str| line.starts_with("pub ") && tokens(line).contains(item);
                text.lines().any(public)
            }),
            (last, _) => last == item,
        };
        match { inner }.find(|path| path.starts_with(module) && defines(path)) {
            Some(found) => {
                self.home(&[&found[..found.len() - 1], std::slice::from_ref(item)].concat())
            }
            None => module.into(),
        }
    }

    /// For each folder, which of its files and subfolders uses which. What a `mod.rs` itself defines
    /// belongs to the whole folder, and tests may use anything.
    pub fn uses(&self) -> BTreeMap<ModulePath, BTreeSet<(String, String)>> {
        let mut uses = BTreeMap::<_, BTreeSet<_>>::new();
        let is_test = |name: &String| name == "tests" || name.ends_with("_test");
        for (module, text) in self.0.iter().filter(|(module, _)| !module.iter().any(is_test)) {
            for path in paths(text).iter().filter_map(|path| self.absolute(module, path)) {
                let home = self.home(&path);
                if let Some(depth) = module.iter().zip(&home).position(|(a, b)| a != b) {
                    let pair = (module[depth].clone(), home[depth].clone());
                    uses.entry(module[..depth].to_vec()).or_default().insert(pair);
                }
            }
        }
        uses
    }
}
