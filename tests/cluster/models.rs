//! One model for a campaign, and long training on a worker.

use ndarray::Array3;

use crate::common::{Folder, scene};
use crate::site::{Coordinator, copy_line, damaged_line, job};

#[test]
fn the_lines_of_a_shared_model_get_the_bytes_of_run_with_that_model() {
    let folder = damaged_line();
    copy_line(&folder, &["a", "b"]);
    let head = Coordinator::start(&folder, "");
    let _worker = head.worker("solver");
    let submit = format!("submit a.hdr b.hdr -o fixed --shared-model --wait {}", job());
    head.call(&submit).succeeds();
    folder.call(&format!("run b.hdr -o alone.hdr --model fixed/shared.model {}", job())).succeeds();
    assert!(folder.bytes("fixed/b.img") == folder.bytes("alone.img"));
    let model = folder.bytes("fixed/shared.model");
    head.call(&submit).succeeds();
    assert!(folder.bytes("fixed/shared.model") == model);
}

#[test]
fn a_worker_that_cannot_see_the_line_trains_the_large_network_as_run_does() {
    const DIM: (usize, usize, usize) = (200, 5, 110);
    let (folder, lost) = (Folder::new(), |line: usize| if line % 19 == 4 { f32::NAN } else { 0.0 });
    folder.write("line", &(scene(DIM) + Array3::from_shape_fn(DIM, |at| lost(at.0))), "");
    let job = "--method deep --effort 0.1 --set deep.steps=20 --set fast.gaps.steps=0";
    let summary = folder.call(&format!("run line.hdr -o local.hdr --json {job}")).succeeds().json();
    assert!(summary["self_check"]["deep_gaps"]["deep_share"].as_f64() > Some(0.0), "{summary}");
    let head = Coordinator::start(&folder, "");
    let _worker = head.worker("trainer");
    head.call(&format!("submit line.hdr -o shared.hdr --wait {job}")).succeeds();
    assert!(folder.bytes("shared.img") == folder.bytes("local.img"));
}
