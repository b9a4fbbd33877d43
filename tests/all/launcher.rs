//! `basecase cc`, one command at a time, held against the compiler alone.

use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::Child;
use std::time::Duration;
use std::{fs, thread};

use crate::support::example::FIBONACCI;
use crate::support::{Run, Sandbox, compilers, have};

const PLAIN: &str = "int f(int n) { return n + 1; }\n";

/// Fails unless the launcher, like the compiler, succeeds without a word.
#[track_caller]
fn quietly(sandbox: &Sandbox, line: &str) {
    assert_eq!(sandbox.shell(line).succeeds().stderr, "", "{line}");
    assert_eq!(sandbox.leftovers(), "");
}

#[test]
fn every_form_of_compile_command_is_rewritten() {
    for cc in compilers() {
        let sandbox = Sandbox::example();
        sandbox.write("options", "-Iinclude @more");
        sandbox.write("more", "'src/numbers.c'");
        sandbox.write("forced.h", "#define FORCED\n");
        for arguments in [
            "-Iinclude -Werror src/main.c src/numbers.c -lm",
            "@options src/main.c",
            "-I include -include forced.h -x c src/numbers.c src/main.c -x none",
            "-Iinclude -c src/main.c src/numbers.c && cc main.o numbers.o",
            "-Iinclude -S src/numbers.c -o - >n.s && $COMPILER -Iinclude src/main.c n.s",
        ] {
            let ran =
                sandbox.shell(&format!("rm -f a.out; basecase cc {cc} -w {arguments}")).env("COMPILER", cc).succeeds();
            assert_eq!(ran.stderr, "", "{cc} {arguments}");
            assert!(sandbox.assert_rewritten("./a.out").ends_with(" 3 src/numbers.c:18\n"));
        }
        assert_eq!(sandbox.leftovers(), "");
    }
}

#[test]
fn other_commands_pass_through() {
    let sandbox = Sandbox::new();
    sandbox.write("a.c", FIBONACCI);
    sandbox.write("b.cpp", FIBONACCI);
    sandbox.write("c.S", ".text\n");
    sandbox.write("bad.c", format!("{FIBONACCI}int f(void) {{ return undeclared; }}\n"));
    for command in [
        "gcc --version",
        "gcc -dumpmachine",
        "gcc",
        "gcc -E a.c",
        "gcc -M a.c",
        "gcc -S -o - b.cpp",
        "gcc -S -o - -x c++ a.c",
        "g++ -S -o - a.c",
        "gcc -c c.S",
        "gcc -S -o - -x c - <a.c",
        "gcc -c absent.c",
        "gcc -c bad.c",
        "gcc -c a.c c.S -o both.o",
        "gcc -c a.c -o absent/a.o",
    ] {
        let [alone, launched] = ["", "basecase cc"].map(|prefix| sandbox.shell(&format!("{prefix} {command}")).run());
        assert_eq!((launched.code, launched.stdout), (alone.code, alone.stdout), "{command}");
        assert_eq!(launched.stderr.lines().count(), alone.stderr.lines().count(), "{command}\n{}", launched.stderr);
    }
    sandbox.script("odd", "exit 42");
    sandbox.shell("basecase cc ./odd -c a.c").fails(42, "");
    sandbox.shell("basecase cc absent-cc -c a.c").fails(1, "cannot run the C compiler 'absent-cc'");
}

#[test]
fn dependency_files_are_the_compilers_own() {
    for cc in compilers() {
        for arguments in [
            "-c src/numbers.c -MD",
            "-c src/numbers.c -o src/n.o -MMD -MP",
            "-c src/numbers.c -o n.o -MD -MF other.d -MT 'a b' -MQ '$c'",
            "-c src/numbers.c -o src/n.o -Wp,-MD,src/.n.o.d",
            "src/main.c src/numbers.c -o program -MMD",
        ] {
            let [alone, launched] = ["", "basecase cc"].map(|prefix| {
                let sandbox = Sandbox::example();
                quietly(&sandbox, &format!("{prefix} {cc} -Iinclude {arguments}"));
                let is_rule = |path: &std::path::Path| path.extension().is_some_and(|extension| extension == "d");
                let contents = |path: std::path::PathBuf| (is_rule(&path).then(|| sandbox.read(&path)), path);
                sandbox.files().into_iter().map(contents).collect::<Vec<_>>()
            });
            assert_eq!(launched, alone, "{cc} {arguments}");
        }
    }
}

#[test]
fn names_and_lines_are_those_of_the_users_files() {
    for cc in compilers() {
        let sandbox = Sandbox::new();
        sandbox.write("h.h", "static const char header[] = __FILE__;\nint puts(const char *);\n");
        let main = "int main(void) { int unused; puts(header); puts(__FILE__); puts(__BASE_FILE__); return 0; }";
        sandbox.write("a \"b\".c", format!("\u{feff}#include \"h.h\"\n{FIBONACCI}{main}\n"));
        for file in ["'a \"b\".c'", "\"$PWD\"/a*.c -ffile-prefix-map=\"$PWD\"=/source"] {
            let [alone, launched] = ["", "basecase cc"]
                .map(|prefix| sandbox.shell(&format!("{prefix} {cc} -Wall {file} && ./a.out")).fails(0, "\".c:3:22:"));
            assert_eq!((launched.stdout, launched.stderr), (alone.stdout, alone.stderr));
        }
    }
}

#[test]
fn objects_are_reproducible_and_the_debugger_finds_the_source() {
    for cc in compilers() {
        let sandbox = Sandbox::example();
        let compile = format!("basecase cc {cc} -g -Iinclude -c src/numbers.c -o");
        quietly(&sandbox, &format!("{compile} one.o && {compile} src/two.o && cmp one.o src/two.o"));
        assert!(!sandbox.read("one.o").contains(".basecase"));
        if have(&["gdb"]) {
            let shown = sandbox.shell("gdb -nx -batch -ex 'list where' -ex 'info source' one.o").succeeds().stdout;
            assert!(shown.contains("18\tconst char *where") && shown.contains("file is src/numbers.c"), "{shown}");
        }
    }
}

#[test]
fn each_source_finds_the_headers_beside_it() {
    let sandbox = Sandbox::new();
    for (folder, value) in [("a", 1), ("b", 20)] {
        sandbox.write(format!("{folder}/own.h"), format!("#define fib fib_{folder}\nint {folder} = {value};\n"));
        sandbox.write(format!("{folder}/same.c"), format!("#include \"own.h\"\n{FIBONACCI}"));
    }
    sandbox.write("main.c", "extern int a, b;\nint main(void) { return a + b; }\n");
    let ran = sandbox.shell("BASECASE_FLAGS=-v basecase cc gcc a/same.c b/same.c main.c && ./a.out").fails(21, "");
    assert_eq!(ran.stderr.matches("remark: rewrote").count(), 2, "{}", ran.stderr);
}

#[test]
fn a_header_never_resolves_to_another_file() {
    let sandbox = Sandbox::new();
    sandbox.write("lib/lib.h", "#include \"config.h\"\n");
    sandbox.write("build/config.h", "#define VALUE 7\n");
    sandbox.write("src/config.h", "#define VALUE 8\n");
    sandbox.write("src/a.c", format!("#include <lib.h>\n{FIBONACCI}int main(void) {{ return VALUE; }}\n"));
    sandbox.shell("basecase cc gcc -Ilib -Ibuild src/a.c && ./a.out").fails(7, "would include other headers");
}

#[test]
fn a_rewrite_that_does_not_build_gives_way_to_the_original() {
    let sandbox = Sandbox::new();
    sandbox.write("a.c", FIBONACCI);
    sandbox.script("picky", "case \"$*\" in *-c*.basecase*) echo refused >&2; exit 1;; esac; exec gcc \"$@\"");
    sandbox.shell("basecase cc ./picky -c a.c -o one.o").fails(0, "warning: compiled the original");
    sandbox.shell("BASECASE_FLAGS=--fast basecase cc gcc -c a.c -o two.o").fails(0, "in BASECASE_FLAGS");
    quietly(&sandbox, "gcc -c a.c && cmp a.o one.o && cmp a.o two.o");
}

#[test]
fn the_environment_steers_it() {
    let sandbox = Sandbox::new();
    sandbox.write("a.c", FIBONACCI);
    let plain = sandbox.shell("gcc -S -o - a.c").succeeds().stdout;
    for (setting, rewrites) in
        [("BASECASE_DISABLE=1", false), ("BASECASE_DISABLE=0", true), ("BASECASE_FLAGS='--skip fib'", false)]
    {
        let assembly = sandbox.shell(&format!("{setting} basecase cc gcc -S -o - a.c")).succeeds().stdout;
        assert_eq!(assembly != plain, rewrites, "{setting}");
    }
}

/// Starts `basecase cc ./slow -c a.c` in a group of its own, and waits until `slow` has made the file `started`.
fn start_slowly(sandbox: &Sandbox, signal: i32) -> Child {
    let mut command = sandbox.basecase();
    command.args(["cc", "./slow", "-c", "a.c"]).process_group(0);
    // SAFETY: `signal` may be called between fork and exec. A test run in the background inherits an ignored SIGINT.
    unsafe {
        command.pre_exec(move || {
            libc::signal(signal, libc::SIG_DFL);
            Ok(())
        });
    }
    let mut child = command.spawn().unwrap();
    while fs::remove_file(sandbox.path("started")).is_err() {
        assert!(child.try_wait().unwrap().is_none(), "the slow step never ran");
        thread::sleep(Duration::from_millis(10));
    }
    child
}

#[test]
fn an_interrupt_leaves_no_file_behind() {
    for (name, number) in [("INT", 2), ("TERM", 15)] {
        for (source, slow_step) in [(FIBONACCI, "*-c*.basecase*"), (PLAIN, "'-c a.c'")] {
            let sandbox = Sandbox::new();
            sandbox.write("a.c", source);
            let script = format!("case \"$*\" in {slow_step}) : >started; exec sleep 60;; esac; exec gcc \"$@\"");
            sandbox.script("slow", &script);
            let mut child = start_slowly(&sandbox, number);
            assert_eq!(sandbox.leftovers().is_empty(), source == PLAIN);
            sandbox.shell(&format!("kill -{name} -{}", child.id())).succeeds();
            assert_eq!(child.wait().unwrap().signal(), Some(number));
            assert_eq!((sandbox.leftovers().as_str(), sandbox.files().len()), ("", 2));
        }
    }
}

#[test]
fn the_compiler_does_not_outlive_the_launcher() {
    for (name, number) in [("INT", 2), ("KILL", 9)] {
        let sandbox = Sandbox::new();
        sandbox.write("a.c", PLAIN);
        let holds_lock = "exec 9>lock; flock 9; : >started; exec sleep 60";
        sandbox.script("slow", &format!("case \"$*\" in '-c a.c') {holds_lock};; esac; exec gcc \"$@\""));
        let mut child = start_slowly(&sandbox, 2);
        sandbox.shell(&format!("kill -{name} -{}", child.id())).succeeds();
        assert_eq!(child.wait().unwrap().signal(), Some(number));
        sandbox.shell("flock -w 30 lock true").succeeds();
    }
}

#[test]
fn messages_come_once_whether_or_not_the_source_is_rewritten() {
    for cc in compilers() {
        for source in [PLAIN, FIBONACCI] {
            for flags in ["-Wall", "-Wall -Werror"] {
                let [alone, launched] = ["", "basecase cc"].map(|prefix| {
                    let sandbox = Sandbox::new();
                    sandbox.write("a.c", format!("{source}void g(void) {{ int unused; }}\n"));
                    let ran = sandbox.shell(&format!("{prefix} {cc} {flags} -MD -c a.c")).run();
                    let object = fs::read(sandbox.path("a.o")).ok();
                    ((ran.code, ran.stderr, object.is_some()), object)
                });
                assert!(alone.0.1.contains("unused"));
                assert_eq!(launched.0, alone.0, "{cc} {flags}");
                assert_eq!(launched.1 != alone.1, source == FIBONACCI && flags == "-Wall", "{cc} {flags}");
            }
        }
    }
}

#[test]
fn a_slow_compilation_of_the_original_does_not_replace_the_rewrite() {
    let sandbox = Sandbox::new();
    sandbox.write("a.c", FIBONACCI);
    sandbox.script("late", "case \"$*\" in '-c a.c') (sleep 600; echo late >a.o) & wait;; esac; exec gcc \"$@\"");
    quietly(&sandbox, "timeout 300 basecase cc ./late -c a.c");
    assert!(sandbox.read("a.o").contains("fib_"));
}

#[test]
fn a_source_that_is_named_as_the_object_is_kept() {
    let sandbox = Sandbox::new();
    sandbox.write("a.c", FIBONACCI);
    sandbox.shell("basecase cc gcc -c a.c -o a.c").fails(1, "same as output file");
    assert_eq!(sandbox.read("a.c"), FIBONACCI);
}
