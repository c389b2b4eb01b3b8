//! Tiles that are leased and solved together.

use crate::site::{Coordinator, TILES, damaged_line, job};

#[test]
fn batches_repair_a_line_as_single_tiles_do_and_are_the_same_job() {
    let folder = damaged_line();
    let run = |output, batch| {
        folder.call(&format!("run line.hdr -o {output}.hdr --json --batch {batch} {}", job()))
    };
    run("single", 1).succeeds();
    run("local", 4).succeeds();
    assert_eq!(run("single", 4).succeeds().json()["tiles"]["reused"], TILES);

    let head = Coordinator::start(&folder, "");
    let _worker = head.spawn("worker --slots 1 --batch 10 --name node");
    head.call(&format!("submit line.hdr -o remote.hdr --wait {}", job())).succeeds();
    crate::common::wait_until("the batch's size", || {
        head.status()["workers"].as_array().unwrap().iter().any(|it| it["machine"]["batch"] == 10)
    });
    let values = |name| folder.read::<f32>(name, (240, 12, 32));
    for name in ["local", "remote"] {
        assert!(
            (values(name) - values("single")).iter().all(|difference| difference.abs() < 1.0),
            "{name}"
        );
    }
}
