//! `reproduce` on a tiny case.

use std::fs;

use ndarray::{Array3, s};

use crate::common::{Folder, scene};
use crate::{brief_training, with_noise};

const DIM: (usize, usize, usize) = (14, 10, 13);

/// A folder whose `data` holds case 1, and that case's truth.
fn with_data() -> (Folder, Array3<f32>) {
    let (folder, truth) = (Folder::new(), scene(DIM) / 4000.0);
    let (mut damaged, mut bad) = (with_noise(&truth, 0.05), Array3::<u8>::zeros((DIM.0, 1, DIM.2)));
    damaged.slice_mut(s![4..7, .., 8..11]).fill(0.0);
    bad.slice_mut(s![4..7, .., 8..11]).fill(1);
    fs::create_dir(folder.path("data")).unwrap();
    folder.write("data/1_clean", &truth, "");
    folder.write("data/1_damaged", &damaged, "");
    folder.write("data/1_bad", &bad, "");
    (folder, truth)
}

fn text(folder: &Folder, name: &str) -> String {
    String::from_utf8(folder.bytes(name)).unwrap()
}

#[test]
fn it_writes_every_experiment_scores_what_run_makes_and_resumes() {
    let (folder, truth) = with_data();
    let brief = brief_training(1);
    let reproduce = |more: &str| {
        folder
            .call(&format!("reproduce --data data -o out --runs 2 {brief} {more}"))
            .succeeds()
            .stdout
    };
    assert!(reproduce("--only table2").contains("Made 8 repairs and reused 0."));
    assert!(reproduce("").contains("Made 43 repairs and reused 8."));
    let page = text(&folder, "out/index.html");
    let rows = [("table1", 17), ("table2", 9), ("singular-values", 40), ("convergence", 120)];
    let more = [("lyapunov", 120), ("tau", 24), ("spectrum", 90), ("band", 10 * 14 * 13)];
    for (name, rows) in rows.into_iter().chain(more) {
        assert_eq!(text(&folder, &format!("out/{name}.csv")).lines().count(), 1 + rows, "{name}");
        assert!(page.contains(&format!("href=\"{name}.csv\"")));
    }
    assert!(page.contains("42.49") && page.contains("At line 5 and sample 9"));

    let job = "--bad-mask data/1_bad.hdr --denoise --method lrs-pnp-dip --seed 1";
    folder.call(&format!("run data/1_damaged.hdr -o run.hdr {job} {brief}")).succeeds();
    let squares = (folder.read::<f32>("run", DIM) - truth).pow2();
    let of_band =
        |band| 10.0 * (255.0 / squares.slice(s![.., band, ..]).mean().unwrap().sqrt()).log10();
    let expected = (0..DIM.1).map(of_band).sum::<f32>() / DIM.1 as f32;
    let table = text(&folder, "out/table1.csv");
    let row = table.lines().find_map(|row| row.strip_prefix("1,lrs-pnp-dip,1,")).unwrap();
    let found: f32 = row.split(',').next().unwrap().parse().unwrap();
    assert!((found - expected).abs() < 1e-3, "{found} against {expected}");

    assert!(reproduce("").contains("Made 0 repairs and reused 51."));
    assert_eq!(text(&folder, "out/index.html"), page);
    let stored = fs::read_dir(folder.path("out/trials/v1")).unwrap().next().unwrap().unwrap();
    fs::write(stored.path(), "torn").unwrap();
    assert!(reproduce("").contains("Made 1 repairs and reused 50."));
    assert!(reproduce("--only table2 --set printed.lrtv.rho=2").contains("reused 0."));
}

#[test]
fn without_data_it_uses_a_synthetic_scene() {
    let folder = Folder::new();
    let short = format!("--set printed.lrs_pnp.admm.iterations=2 {}", brief_training(1));
    let ended = folder.call(&format!("reproduce -o out --quick --only table2 {short}")).succeeds();
    assert!(ended.stdout.contains("Table II, case synthetic"), "{}", ended.stdout);
}

#[test]
fn data_that_is_absent_or_does_not_fit_is_refused() {
    let (folder, _) = with_data();
    let call = |data: &str| folder.call(&format!("reproduce --data {data} -o out"));
    call("nowhere").is_refused(&["--data nowhere"]);
    call(".").is_refused(&["1_clean.hdr"]);
    folder.call("reproduce -o data/1_bad.hdr").is_refused(&["1_bad.hdr", "folder"]);
    folder.write("data/1_bad", &Array3::<u8>::ones((DIM.0, 1, DIM.2)), "");
    call("data").is_refused(&["case 1", "non-zero is lost"]);
    folder.write("data/1_clean", &scene((3, 4, 5)), "");
    call("data").is_refused(&["1_damaged.hdr", "1_clean.hdr"]);
    folder.write("data/0_clean", &scene(DIM), "");
    call("data").is_refused(&["0_damaged"]);
    assert!(!folder.path("out").exists());
}
