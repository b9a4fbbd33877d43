//! The example project, under real build tools.

use std::net::{TcpListener, TcpStream};
use std::process::{Child, Stdio};
use std::time::Duration;
use std::{fs, thread};

use serde_json::{Value, json};

use crate::support::{Run, Sandbox, compilers, have};

/// With each compiler as `$COMPILER`: configures, builds, finds nothing more to do, and follows a header's change.
fn drive(tools: &[&'static str], configure: &str, build: &str, program: &str) {
    if !have(tools) {
        return;
    }
    for cc in compilers() {
        let sandbox = Sandbox::example();
        let run = |line| sandbox.shell(line).env("COMPILER", cc).succeeds();
        let modified = || sandbox.path(program).metadata().unwrap().modified().unwrap();
        run(configure);
        let ran = run(build);
        assert!(!(ran.stdout + &ran.stderr).contains("warning:"), "{}", ran.stderr);
        assert!(sandbox.assert_rewritten(program).contains(" 3 "));

        let first = modified();
        run(build);
        assert_eq!(modified(), first, "nothing changed, yet {program} was built again");

        sandbox.edit("include/numbers.h", "STEP 3", "STEP 5");
        run(build);
        assert!(sandbox.assert_rewritten(program).contains(" 5 "));
        assert_eq!(sandbox.leftovers(), "");
    }
}

#[test]
fn make() {
    drive(&["make"], "true", "make -j4 CC=\"basecase cc $COMPILER\"", "./example");
}

#[test]
fn make_with_a_pattern_rule() {
    drive(&["make"], "true", "make -j4 -f step.mk CC=$COMPILER", "./example");
}

#[test]
fn cmake_with_ninja() {
    let configure = "CC=$COMPILER cmake -G Ninja -B build '-DCMAKE_C_COMPILER_LAUNCHER=basecase;cc'";
    drive(&["cmake", "ninja"], configure, "ninja -C build", "build/example");
}

#[test]
fn meson() {
    drive(&["meson", "ninja"], "CC=\"basecase cc $COMPILER\" meson setup build", "ninja -C build", "build/example");
}

#[test]
fn ccache_hits_on_the_second_build() {
    if !have(&["make", "ccache"]) {
        return;
    }
    for cc in compilers() {
        let sandbox = Sandbox::example();
        let run = |line: &str| sandbox.shell(line).env("CCACHE_DIR", sandbox.path("cache")).succeeds().stdout;
        let hits_and_misses = |setting: &str| {
            run(&format!("ccache -z && {setting} make -B CFLAGS='-O2 -g' CC='basecase cc ccache {cc}'"));
            let statistics = run("ccache --print-stats");
            let lines = || statistics.lines().filter_map(|line| line.split_once('\t'));
            let count = |names: &[&str]| -> u32 {
                lines().filter(|(name, _)| names.contains(name)).map(|(_, count)| count.parse::<u32>().unwrap()).sum()
            };
            (count(&["direct_cache_hit", "preprocessed_cache_hit"]), count(&["cache_miss"]))
        };
        assert_eq!(hits_and_misses(""), (0, 2));
        assert_eq!(hits_and_misses(""), (2, 0));
        sandbox.assert_rewritten("./example");
        assert_eq!(hits_and_misses("BASECASE_FLAGS='--only fibonacci'"), (1, 1));
    }
}

#[test]
fn a_link_to_ccache_caches_only_what_is_built() {
    if !have(&["ccache"]) {
        return;
    }
    let sandbox = Sandbox::example();
    let line = "mkdir links && ln -s \"$(command -v ccache)\" links/gcc && export PATH=\"$PWD/links:$PATH\" && \
                basecase cc gcc -Iinclude -c src/numbers.c && ccache --print-stats";
    let statistics = sandbox.shell(line).env("CCACHE_DIR", sandbox.path("cache")).succeeds().stdout;
    assert!(statistics.lines().any(|line| line == "cache_miss\t1"), "{statistics}");
}

/// A distccd on 127.0.0.1 that ends with this value.
struct Daemon {
    process: Child,
    port: u16,
}

impl Daemon {
    fn start(sandbox: &Sandbox) -> Self {
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let mut command = sandbox.command("distccd");
        command.args(["--daemon", "--no-detach", "--listen", "127.0.0.1", "--allow", "127.0.0.1/32", "--jobs", "2"]);
        command.args(["--port", &port.to_string(), "--nice", "0", "--log-stderr", "--log-level", "info"]);
        // Started by root it becomes another user, who may have no access to the usual temporary folder.
        command.env("TMPDIR", "/tmp").stdout(Stdio::null()).stderr(fs::File::create(sandbox.path("log")).unwrap());
        let mut daemon = Self { process: command.spawn().unwrap(), port };
        while !sandbox.read("log").contains("listening on") || TcpStream::connect(("127.0.0.1", port)).is_err() {
            assert!(daemon.process.try_wait().unwrap().is_none(), "{}", sandbox.read("log"));
            thread::sleep(Duration::from_millis(20));
        }
        daemon
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        // Told to end, and not killed, it takes its workers with it.
        crate::support::command("sh").args(["-c", &format!("kill {}", self.process.id())]).run();
        self.process.wait().unwrap();
    }
}

#[test]
fn distcc_compiles_the_rewrite_elsewhere() {
    if !have(&["make", "distcc", "distccd"]) {
        return;
    }
    for cc in compilers() {
        let sandbox = Sandbox::example();
        let daemon = Daemon::start(&sandbox);
        let mut make = sandbox.shell(&format!("make -j2 CC='basecase cc distcc {cc}'"));
        make.env("DISTCC_HOSTS", format!("127.0.0.1:{}", daemon.port)).env("DISTCC_DIR", sandbox.root());
        assert_eq!(make.env("DISTCC_FALLBACK", "0").succeeds().stderr, "");
        drop(daemon);
        sandbox.assert_rewritten("./example");
        let log = sandbox.read("log");
        assert!(log.lines().any(|line| line.contains("COMPILE_OK") && line.contains("numbers.c")), "{log}");
    }
}

#[test]
fn a_database_gives_a_file_its_flags() {
    if !have(&["cmake", "ninja"]) {
        return;
    }
    let sandbox = Sandbox::example();
    sandbox.shell("cmake -G Ninja -B build -DCMAKE_EXPORT_COMPILE_COMMANDS=ON").succeeds();
    sandbox.shell("basecase src/numbers.c").fails(1, "numbers.h");
    sandbox.shell("basecase -p build src/numbers.c --in-place && ninja -C build").succeeds();
    sandbox.assert_rewritten("build/example");
    sandbox.shell("basecase -p build src/local.h").fails(1, "has no command for it");
}

#[test]
fn a_survey_goes_past_a_faulty_file() {
    let sandbox = Sandbox::example();
    sandbox.write("src/bad.c", "#error broken\n");
    sandbox.write("src/b.cpp", "class C {};\n");
    sandbox.write("src/io.c", "int putchar(int);\nint f(int n) { return n ? f(n - 1) + f(n - 1) : putchar(0); }\n");
    let entry = |file: &str| json!({ "directory": "..", "file": file, "command": format!("cc -Iinclude -c {file}") });
    let listed = json!({ "directory": "../src", "file": "io.c", "arguments": ["cc", "-c", "io.c", "-o", "io.o"] });
    let entries =
        json!([entry("src/bad.c"), entry("src/numbers.c"), entry("src/numbers.c"), entry("src/b.cpp"), listed]);
    sandbox.write("build/compile_commands.json", entries.to_string());
    let before = sandbox.files();

    let shown = sandbox.shell("basecase -p build").fails(1, "#error broken").stdout;
    for part in ["rewrote 'fibonacci'", "left 'f' alone", "2 of 3 candidates in 3 files would gain"] {
        assert!(shown.contains(part), "{shown}");
    }
    assert_eq!(sandbox.files(), before);
    let report: Value = serde_json::from_str(&sandbox.shell("basecase -p build --report -").run().stdout).unwrap();
    assert!(report["files"][0]["error"].is_string() && report["files"][1]["error"].is_null());

    sandbox.write("build/compile_commands.json", "[{}]");
    sandbox.shell("basecase -p build").fails(1, "entry 1 needs");
    sandbox.shell("basecase -p src").fails(1, "src/compile_commands.json: No such file");
}
