//! Output is whole or absent, whatever happens, and paths stay text.

use std::fs;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::process::Stdio;

use serde_json::Value;

use crate::support::example::FIBONACCI;
use crate::support::{Run, Sandbox, have};

/// A file `a.c` that no pipe can hold at once, and its text.
fn large_file() -> (Sandbox, String) {
    let (sandbox, text) = (Sandbox::new(), format!("{FIBONACCI}/*{}*/\n", "padding ".repeat(40_000)));
    sandbox.write("a.c", &text);
    (sandbox, text)
}

#[test]
fn in_place_keeps_links_and_permissions() {
    let sandbox = Sandbox::new();
    let path = sandbox.write("real/a.c", FIBONACCI);
    sandbox
        .shell("chmod 640 real/a.c && ln -s real/a.c a.c && basecase a.c -o b.c && basecase a.c --in-place")
        .succeeds();
    assert_ne!(sandbox.read("real/a.c"), FIBONACCI);
    assert_eq!(sandbox.read("real/a.c"), sandbox.read("b.c"));
    assert!(sandbox.path("a.c").is_symlink());
    let before = path.metadata().unwrap();
    assert_eq!(before.permissions().mode() & 0o777, 0o640);

    sandbox.shell("basecase a.c --in-place").succeeds();
    assert_eq!(path.metadata().unwrap().modified().unwrap(), before.modified().unwrap());
}

#[test]
fn a_named_pipe_is_written_and_not_replaced() {
    let sandbox = Sandbox::new();
    sandbox.write("a.c", FIBONACCI);
    let ran = sandbox.shell("mkfifo pipe; timeout 60 cat pipe & basecase a.c -o pipe && wait").succeeds();
    assert!(ran.stdout.contains("fib("));
    assert!(sandbox.path("pipe").metadata().unwrap().file_type().is_fifo());
}

#[test]
fn a_write_that_runs_out_of_room_loses_nothing() {
    let (sandbox, text) = large_file();
    sandbox.write("out.c", "precious");
    sandbox.shell("ulimit -f 64; basecase a.c --in-place").fails(1, "cannot write a.c");
    sandbox.shell("ulimit -f 64; basecase a.c -o out.c").fails(1, "cannot write out.c");
    assert!(sandbox.read("a.c") == text && sandbox.read("out.c") == "precious");
    assert_eq!(sandbox.leftovers(), "");
    if cfg!(target_os = "linux") {
        sandbox.shell("basecase a.c >/dev/full").fails(1, "No space left");
    }
}

#[test]
fn a_closed_pipe_is_no_error() {
    let (sandbox, _) = large_file();
    let mut child = sandbox.basecase().arg("a.c").stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    drop((child.stdout.take(), child.stderr.take()));
    assert_eq!(child.wait().unwrap().code(), Some(0));
}

#[test]
fn a_kill_while_writing_leaves_the_old_file_or_the_new() {
    let (sandbox, old) = large_file();
    let new = sandbox.basecase().arg("a.c").succeeds().stdout;
    let entries = || fs::read_dir(sandbox.root()).unwrap().count();
    for _ in 0..3 {
        sandbox.write("a.c", &old);
        let before = entries();
        let mut child = sandbox.basecase().args(["a.c", "--in-place"]).stderr(Stdio::null()).spawn().unwrap();
        while entries() == before && child.try_wait().unwrap().is_none() {
            std::thread::yield_now();
        }
        child.kill().unwrap();
        child.wait().unwrap();
        assert!([&old, &new].contains(&&sandbox.read("a.c")));
    }
}

#[test]
fn odd_paths_stay_text_in_the_report() {
    let sandbox = Sandbox::new();
    for name in ["a \"b\" \\ 'é'.c", "-dash.c", "tab\t$(x).c"] {
        sandbox.write(name, FIBONACCI);
        let path = format!("./{name}");
        sandbox.basecase().args([&path, "-o", "out.c", "--report", "r.json"]).succeeds();
        let report: Value = serde_json::from_str(&sandbox.read("r.json")).unwrap();
        assert_eq!(report["files"][0]["file"], path);
        assert_eq!(report["files"][0]["functions"][0]["file"], path);
        sandbox.shell("cc -c out.c").succeeds();
    }
}

#[test]
fn odd_paths_stay_text_in_a_makefile() {
    if !have(&["make"]) {
        return;
    }
    for folder in ["a b#c", "$(error run)", "x:y%z|w", "q\"'\\ r", "s*[t]?"] {
        let sandbox = Sandbox::new();
        let header = format!("{folder}/h.h");
        sandbox.write(&header, "/* one */\n");
        sandbox.write("a.c", "#include <h.h>\n");
        sandbox.write("Makefile", "out.c: ; @echo remade\ninclude out.d\n");
        sandbox.basecase().args(["a.c", "-o", "out.c", "--depfile", "out.d", "--", "-I", folder]).succeeds();
        let is_remade = || sandbox.shell("make -s").succeeds().stdout.contains("remade");
        assert!(!is_remade(), "{folder}");
        sandbox.edit(&header, "one", "two");
        assert!(is_remade(), "{folder}");
        fs::remove_file(sandbox.path(&header)).unwrap();
        assert!(is_remade(), "{folder}");
    }
    let sandbox = Sandbox::new();
    sandbox.write("a;b.c", "");
    sandbox.shell("basecase 'a;b.c' -o out.c --depfile out.d").fails(1, "make has no way to spell it");
}
