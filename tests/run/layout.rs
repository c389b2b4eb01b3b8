//! Which folder of `src/` may use which.

use std::path::Path;

/// A folder may use only those of later rows.
const RANKS: [&[&str]; 7] = [
    &["cli", "api"],
    &["cluster"],
    &["study"],
    &["report"],
    &["job"],
    &["dataflow", "formats", "solver"],
    &["cube"],
];
const CONFINED: [(&str, &str); 5] = [
    ("tch", "solver"),
    ("torch_sys", "solver"),
    ("tonic", "cluster"),
    ("timely", "dataflow"),
    ("differential_dataflow", "dataflow"),
];

fn rank(folder: &str) -> Option<usize> {
    RANKS.iter().position(|row| row.contains(&folder))
}

/// What a file of `folder`, `depth` modules below the crate's root, does against the rules.
fn breaches(folder: &str, depth: usize, text: &str) -> Vec<String> {
    let code: Vec<_> = text.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
    let code = code.join("\n");
    let mut found = Vec::new();
    if code.contains("crate::{") {
        found.push("hides its folders in `crate::{..}`".into());
    }
    for path in code.split(|letter: char| !(letter.is_alphanumeric() || "_:".contains(letter))) {
        let parts: Vec<_> = path.trim_start_matches(':').split("::").collect();
        let climbed = parts.iter().take_while(|&&part| part == "super").count();
        let top = if parts[0] == "crate" {
            parts.get(1)
        } else {
            parts.get(climbed).filter(|_| climbed == depth)
        };
        if let Some(&used) = top
            .filter(|&&used| used != folder && rank(used).is_some() && rank(used) <= rank(folder))
        {
            found.push(format!("uses {used}"));
        }
        if parts.len() > 1
            && CONFINED.iter().any(|&(name, home)| name == parts[0] && home != folder)
        {
            found.push(format!("uses {}", parts[0]));
        }
    }
    found
}

#[test]
fn each_folder_uses_only_those_below_it() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut checked = 0;
    for file in super::files(&source)
        .iter()
        .filter(|file| file.extension().is_some_and(|suffix| suffix == "rs"))
    {
        let parts: Vec<_> =
            file.strip_prefix(&source).unwrap().iter().map(|part| part.to_str().unwrap()).collect();
        if let [folder, .., name] = parts[..] {
            assert!(rank(folder).is_some(), "{folder} has no place in the layout");
            let depth = parts.len() - usize::from(name == "mod.rs");
            assert_eq!(
                breaches(folder, depth, &std::fs::read_to_string(file).unwrap()),
                [""; 0],
                "{file:?}"
            );
            checked += 1;
        }
    }
    assert!(checked > RANKS.len());
}

#[test]
fn the_rule_sees_each_kind_of_breach() {
    assert_eq!(breaches("cube", 2, "use crate::job::Config;"), ["uses job"]);
    assert_eq!(breaches("solver", 2, "use super::super::formats::open;"), ["uses formats"]);
    assert_eq!(breaches("job", 2, "let x = tch::Tensor::new();"), ["uses tch"]);
    assert_eq!(
        breaches("job", 2, "use crate::solver::Model; // crate::cube\n// crate::cli"),
        [""; 0]
    );
}
