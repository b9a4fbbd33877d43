//! A comparison as plain C and a Makefile, for a host that has no basecase.
//!
//! Each version is a file at the top, under a name of ours. The user's headers and other files keep
//! their places relative to one another under `src/`. A name of the user's reaches the Makefile only
//! in a recipe, quoted for the shell.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs;
use std::path::{Component, Path, PathBuf};

use super::check::exact_flags;
use super::lab::DEFAULT_LEVEL;
use super::subject::Version;
use super::{Case, Problem, Setup, Subject, openblas};
use crate::toolchain::{Argument, Arguments, Compiler, Role, Source};
use crate::{Error, Options};

const SCRIPT: &str = include_str!("export.sh");

/// Flags whose value is a file or a folder that the build reads.
const PATH_FLAGS: [&str; 5] = ["-I", "-iquote", "-isystem", "-include", "-imacros"];

const INTRODUCTION: &str = "\
# Written by basecase. It needs a C compiler, make, sh and awk.
#
#   make check     builds every version with exact floating point, and compares the results
#   make bench     checks, then times them
#
# CC, CFLAGS, LDFLAGS, RUNS and RUNNER (a command that goes before each program) may be set.
";

pub struct Export {
    compiler: Compiler,
    arguments: Arguments,
    /// The flags to read C with.
    flags: Vec<OsString>,
    has_level: bool,
    files: BTreeMap<PathBuf, Vec<u8>>,
    /// The Makefile's parts.
    rules: String,
    programs: Vec<String>,
    checks: String,
    timings: String,
}

impl Export {
    pub fn new(setup: &Setup) -> Result<Self, Problem> {
        let compiler = setup.compiler()?;
        let (arguments, has_level) = (setup.arguments(&compiler), setup.has_flag(&["-O"]));
        let level = (!has_level).then(|| DEFAULT_LEVEL.into());
        let flags = level.into_iter().chain(arguments.words(&[Role::Flag])).collect();
        let files = BTreeMap::from([("measure.sh".into(), SCRIPT.into())]);
        let (rules, checks, timings) = Default::default();
        Ok(Self { compiler, arguments, flags, has_level, files, rules, programs: Vec::new(), checks, timings })
    }

    pub fn subject(&self, path: &Path, options: Options) -> Result<Subject, Problem> {
        Subject::read_with(path, &self.compiler, &self.flags, options)
    }

    /// Adds the user's program and its rewrite.
    pub fn add_program(&mut self, subject: &Subject, rewrite: Version, cases: &[Case]) -> Result<(), Problem> {
        let versions = [subject.original().named("original"), rewrite.named("rewrite")];
        self.add(subject, &versions, None, cases, cases)
    }

    /// Adds versions of a subject, the original first. Their names must be fit for files and for make.
    /// `library` names one more, which calls OpenBLAS where that is installed.
    pub(super) fn add(
        &mut self,
        subject: &Subject,
        versions: &[Version],
        library: Option<&str>,
        checked: &[Case],
        timed: &[Case],
    ) -> Result<(), Problem> {
        let flags = self.copy_inputs(subject)?;
        let exact = exact_flags(&self.flags).join(" ");
        let mut rule = |program: &str, source: &str, extra: &str, is_optional: bool| {
            let (ignore, hush) = if is_optional { ("-", " 2>/dev/null") } else { ("", "") };
            self.rules += &format!(
                "\nbin/{program}: {source}.c\n\t@mkdir -p bin\n\
                 \t{ignore}$(CC) $(CFLAGS) {source}.c {flags} {extra} $(LDFLAGS) -lm -o $@{hush}\n"
            );
            self.programs.push(format!("bin/{program}"));
        };
        for Version { name, .. } in versions {
            rule(name, name, "", false);
            rule(&format!("{name}.exact"), name, &exact, false);
        }
        if let Some(name) = library {
            rule(name, &versions[0].name, &format!("warm-up.c {}", openblas::FLAGS.join(" ")), true);
            self.files.insert("warm-up.c".into(), openblas::WARM_UP.into());
        }
        self.files.extend(versions.iter().map(|it| (format!("{}.c", it.name).into(), it.standalone())));

        let names = versions.iter().map(|version| version.name.as_str());
        let checks = self.commands("check", names.clone(), checked)?;
        let timings = self.commands("time", names.chain(library), timed)?;
        self.checks += &checks;
        self.timings += &timings;
        Ok(())
    }

    fn commands<'a>(
        &mut self,
        action: &str,
        names: impl Iterator<Item = &'a str>,
        cases: &[Case],
    ) -> Result<String, Problem> {
        let (names, mut lines) = (names.collect::<Vec<_>>().join(" "), String::new());
        for case in cases {
            let input = if case.input.is_some() { "INPUT=input " } else { "" };
            if let Some(path) = &case.input {
                self.files.insert("input".into(), fs::read(path).map_err(Error::file(path))?);
            }
            lines += &format!("\t@{input}$(MEASURE) {action} '{names}' {}\n", recipe(&case.arguments)?);
        }
        Ok(lines)
    }

    /// Copies what the build reads, but for the system's files, and returns the flags that find the copies.
    fn copy_inputs(&mut self, subject: &Subject) -> Result<String, Problem> {
        let folder = subject.original().folder().to_owned();
        let (mut roots, mut headers, mut files) = (vec![folder.clone()], subject.source.headers(), Vec::new());
        for argument in &self.arguments.0 {
            let Some((flag, path)) = named_path(argument) else { continue };
            if argument.role == Role::Source {
                headers.extend(Source::read(&path, &self.compiler, &self.flags)?.headers());
                roots.extend(path.parent().filter(|parent| parent.is_absolute()).map(Path::to_owned));
            }
            if flag.is_empty() || path.is_file() { &mut files } else { &mut roots }.push(path);
        }
        files
            .extend(headers.into_iter().filter(|it| it.is_relative() || roots.iter().any(|root| it.starts_with(root))));

        let tree = Tree::around(&roots, &files);
        for file in &files {
            self.files.insert(tree.place(file), fs::read(file).map_err(Error::file(file))?);
        }
        // A folder without headers may still be the start of "../other.h".
        self.files.extend(roots.iter().map(|root| (tree.place(root).join(".keep"), Vec::new())));
        let mut words = vec!["-I".into(), tree.place(&folder).into_os_string()];
        for argument in self.arguments.0.iter().filter(|argument| !is_tuning_flag(argument)) {
            match named_path(argument) {
                Some(("", path)) => words.push(tree.place(&path).into()),
                Some((flag, path)) => words.extend([flag.into(), tree.place(&path).into()]),
                None => words.extend_from_slice(&argument.words),
            }
        }
        recipe(&words.iter().map(|word| word.to_string_lossy().into_owned()).collect::<Vec<_>>())
    }

    /// Every file, by its path in the folder.
    pub fn finish(mut self) -> BTreeMap<PathBuf, Vec<u8>> {
        let mut flags: Vec<_> = self.arguments.0.iter().filter(|it| is_tuning_flag(it)).map(Argument::name).collect();
        if !self.has_level {
            let native = flags.is_empty().then_some("`$(MEASURE) native $(CC)`");
            flags.splice(0..0, [DEFAULT_LEVEL].into_iter().chain(native).map(Into::into));
        }
        let makefile = format!(
            "{INTRODUCTION}\nCFLAGS = {}\nRUNS = 3\nMEASURE = RUNNER='$(RUNNER)' RUNS='$(RUNS)' sh measure.sh\n\
             PROGRAMS = {}\n\nbench: check\n{}\t@$(MEASURE) machine $(CC)\n\t@echo $(CFLAGS)\n\n\
             check: $(PROGRAMS)\n{}\nclean:\n\trm -rf bin\n\n.PHONY: bench check clean\n{}",
            flags.join(" "),
            self.programs.join(" \\\n    "),
            self.timings,
            self.checks,
            self.rules,
        );
        self.files.insert("Makefile".into(), makefile.into_bytes());
        self.files
    }
}

/// Whether it belongs in `CFLAGS`, where the other host may replace it, and is plain enough to stand there.
fn is_tuning_flag(argument: &Argument) -> bool {
    let name = argument.name();
    let is_plain = name.chars().all(|character| character.is_ascii_alphanumeric() || "-=+._".contains(character));
    is_plain && argument.words.len() == 1 && (name.starts_with("-O") || name.starts_with("-m"))
}

/// The existing file or folder that an argument names, and the flag before it, which is empty for an input.
fn named_path(argument: &Argument) -> Option<(&'static str, PathBuf)> {
    if matches!(argument.role, Role::Source | Role::Input) {
        return Some(("", argument.words[0].clone().into()));
    }
    let name = argument.name();
    let (flag, joined) = PATH_FLAGS.into_iter().find_map(|flag| Some((flag, name.strip_prefix(flag)?)))?;
    let path = argument.words.get(1).map_or_else(|| PathBuf::from(joined), PathBuf::from);
    path.exists().then_some((flag, path))
}

/// Words that make and then the shell hand on as they are.
fn recipe(words: &[String]) -> Result<String, Problem> {
    let quoted = |word: &String| match shlex::try_quote(word) {
        Ok(quoted) if !word.contains(['\n', '\r']) => Ok(quoted.replace('$', "$$")),
        _ => Err(Problem(format!("a Makefile cannot hold {word:?}: it has a line break"))),
    };
    Ok(words.iter().map(quoted).collect::<Result<Vec<_>, _>>()?.join(" "))
}

/// The deepest folder that holds everything that is copied.
struct Tree(PathBuf);

impl Tree {
    fn around(folders: &[PathBuf], files: &[PathBuf]) -> Self {
        let parents = files.iter().map(|file| normalised(&file.join("..")));
        let common = |a: PathBuf, b: PathBuf| a.iter().zip(&b).take_while(|(a, b)| a == b).map(|(a, _)| a).collect();
        Self(folders.iter().map(|folder| normalised(folder)).chain(parents).reduce(common).unwrap_or_default())
    }

    fn place(&self, path: &Path) -> PathBuf {
        let path = normalised(path);
        [Path::new("src").as_os_str()].into_iter().chain(path.iter().skip(self.0.iter().count())).collect()
    }
}

/// Absolute, and without `.` and `..`.
fn normalised(path: &Path) -> PathBuf {
    let mut normal = PathBuf::new();
    for component in std::env::current_dir().unwrap_or_else(|_| "/".into()).join(path).components() {
        match component {
            Component::ParentDir => drop(normal.pop()),
            other => normal.push(other),
        }
    }
    normal
}
