//! Compiles the gRPC service, finds LAPACK, and sets the run path so that the program starts
//! with no environment variable.

use std::env;
use std::error::Error;
use std::path::{Path, PathBuf};

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=proto");
    let service = protox::compile(["swathmend/v1/coordinator.proto"], ["proto"])?;
    tonic_prost_build::configure().compile_fds(service)?;

    let torch = PathBuf::from(env::var("DEP_TCH_LIBTORCH_LIB")?);
    println!("cargo::rustc-env=SWATHMEND_TORCH_LIB={}", torch.display());
    // The older kind of run path also serves the libraries' own needs, and wins over the
    // LD_LIBRARY_PATH that a cluster's modules set.
    println!("cargo::rustc-link-arg=-Wl,--disable-new-dtags");
    // An installed tree carries its libraries with it, and looks there first.
    run_path(Path::new("$ORIGIN/../lib/swathmend"));
    run_path(&torch);
    // PyTorch's wheel holds MKL under BLAS's names, and must come first to get its own routines:
    // with OpenBLAS's in their place, its batched products crash.
    println!("cargo::rustc-link-lib=torch_cpu");
    link_lapack(&torch)?;
    println!("cargo::rustc-check-cfg=cfg(linked_with_cuda)");
    if torch.join("libtorch_cuda.so").exists() {
        println!("cargo::rustc-cfg=linked_with_cuda");
        // No symbol of it is called by name, so the linker would drop it, and the GPUs with it.
        println!("cargo::rustc-link-arg=-Wl,--push-state,--no-as-needed,-ltorch_cuda,--pop-state");
    }
    Ok(())
}

fn run_path(folder: &Path) {
    println!("cargo::rustc-link-arg=-Wl,-rpath,{}", folder.display());
}

fn link_lapack(torch: &Path) -> Result<(), String> {
    println!("cargo::rerun-if-env-changed=LAPACK_DIR");
    let given = env::var_os("LAPACK_DIR").map(PathBuf::from);
    let folders = given.iter().flat_map(|root| [root.clone(), root.join("lib")]);
    for folder in folders.chain([torch.to_owned()]) {
        let choices: [&[&str]; 2] = [&["lapack", "cblas"], &["openblas"]];
        let present = |name: &&str| folder.join(format!("lib{name}.so")).exists();
        if let Some(names) = choices.into_iter().find(|names| names.iter().all(present)) {
            println!("cargo::rustc-link-search=native={}", folder.display());
            names.iter().for_each(|name| println!("cargo::rustc-link-lib={name}"));
            run_path(&folder);
            return Ok(());
        }
    }
    let library = pkg_config::probe_library("openblas").map_err(|_| {
        "found no LAPACK and CBLAS in $LAPACK_DIR, beside libtorch or through pkg-config: install \
         libopenblas-dev and pkg-config (Debian, Ubuntu) or openblas-devel (Fedora, RHEL)"
    })?;
    library.link_paths.iter().for_each(|folder| run_path(folder));
    Ok(())
}
