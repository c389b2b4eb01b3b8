//! Calls that must be refused with their cause, and leave nothing behind.

use ndarray::Array3;

use super::{DIM, damaged_line, names};

#[test]
fn a_wrong_call_names_its_cause_and_changes_nothing() {
    let (folder, _) = damaged_line();
    folder.write("small", &Array3::<u8>::zeros((7, 1, 9)), "");
    folder.write("all", &Array3::<u8>::ones((DIM.0, 1, DIM.2)), "");
    folder.write("cut", &Array3::<f32>::zeros(DIM), "");
    std::fs::write(folder.path("cut.img"), [0; 100]).unwrap();
    std::os::unix::fs::symlink("line.img", folder.path("link.img")).unwrap();
    let (before, input) = (names(&folder), folder.bytes("line.img"));
    let calls: [(&str, &[&str]); 14] = [
        ("absent.hdr -o out.hdr", &["absent.hdr"]),
        ("cut.hdr -o out.hdr", &["176000", "100"]),
        (
            "line.hdr -o out.hdr --bad-mask small.hdr",
            &["mask", "7 lines x 9 samples", "50 lines x 44 samples"],
        ),
        ("line.hdr -o out.hdr --bad-mask all.hdr", &["no valid pixel", "--valid-mask"]),
        ("line.hdr -o out.hdr --bad-elements mask.hdr", &["--bad-mask"]),
        ("line.hdr -o out.hdr --set damage.maxgap=3", &["`damage.max_gap`"]),
        ("line.hdr -o out.hdr --tile 0", &["--tile"]),
        ("mask.hdr -o out.hdr --nodata -1", &["--nodata", "uint8"]),
        ("line.hdr -o out.hdr --device cuda:63", &["cuda:63"]),
        ("line.hdr -o out.xyz", &["out.xyz"]),
        ("line.hdr -o nowhere/out.hdr", &["nowhere"]),
        ("line.hdr -o line.hdr --overwrite", &["would replace"]),
        ("line.hdr -o link.hdr --overwrite", &["would replace"]),
        ("line.hdr -o mask.hdr --bad-mask mask.hdr --overwrite", &["would replace"]),
    ];
    for (call, words) in calls {
        folder.call(&format!("run {call}")).is_refused(words);
        assert_eq!(names(&folder), before, "{call}");
    }
    assert!(folder.bytes("line.img") == input);
}

#[test]
fn a_refused_overwrite_keeps_the_old_output() {
    let (folder, _) = damaged_line();
    folder.write("all", &Array3::<u8>::ones((DIM.0, 1, DIM.2)), "");
    folder.call("run line.hdr -o out.hdr --bad-mask mask.hdr").succeeds();
    let old = folder.bytes("out.img");
    folder
        .call("run line.hdr -o out.hdr --bad-mask mask.hdr --seed 1")
        .is_refused(&["--overwrite"]);
    folder
        .call("run line.hdr -o out.hdr --bad-mask all.hdr --overwrite")
        .is_refused(&["no valid pixel"]);
    assert!(folder.path("out.hdr").exists() && folder.bytes("out.img") == old);
}

#[test]
fn a_folder_that_is_no_work_store_is_never_removed() {
    let (folder, _) = damaged_line();
    std::fs::create_dir(folder.path("out.hdr.work")).unwrap();
    std::fs::write(folder.path("out.hdr.work/notes.txt"), "mine").unwrap();
    folder.call("run line.hdr -o out.hdr --overwrite").is_refused(&["out.hdr.work", "--work"]);
    folder.call("run line.hdr -o out.hdr --work out.hdr.work").succeeds();
    assert_eq!(super::files(&folder.path("out.hdr.work")), [folder.path("out.hdr.work/notes.txt")]);
}

#[test]
fn a_line_larger_than_the_disk_is_refused_at_the_start() {
    let (folder, _) = damaged_line();
    let disk = rustix::fs::statvfs(folder.path("")).unwrap();
    let lines = disk.f_bavail * disk.f_frsize / (1 << 24) + 1000;
    let header = format!(
        "ENVI\nlines = {lines}\nsamples = 4096\nbands = 1024\ndata type = 4\ninterleave = bil\n"
    );
    std::fs::write(folder.path("huge.hdr"), header).unwrap();
    // A sparse file takes no room.
    std::fs::File::create(folder.path("huge.img")).unwrap().set_len(lines << 24).unwrap();
    folder.call("run huge.hdr -o out.hdr").is_refused(&[
        "not enough space",
        &format!("needs {}", indicatif::HumanBytes((lines << 24) + (1 << 20))),
    ]);
}
