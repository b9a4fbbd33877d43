//! A C file together with what the user's compiler makes of it.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{fs, thread};

use super::{Arguments, Compiler, Role, Scratch, headers, meaning};
use crate::pipeline::{self, Emit, Outcome};
use crate::{Error, Options, front};

/// The core recurses as deep as the C nests. Pages that it never touches cost nothing.
const CORE_STACK: usize = 512 << 20;

/// What compilers call their standard input.
const STDIN: &str = "<stdin>";

/// A preprocessed file, ready for the core.
#[derive(Debug)]
pub struct Source {
    /// As the compiler names it.
    pub path: PathBuf,
    /// The bytes as saved.
    pub text: Vec<u8>,
    preprocessed: Vec<u8>,
    compiler: Compiler,
    arguments: Arguments,
}

impl Source {
    /// Reads and preprocesses a file. Of `flags`, only those that bear on its meaning are used.
    pub fn read(path: &Path, compiler: &Compiler, flags: &[OsString]) -> Result<Self, Error> {
        let location = compiler.locate(path);
        let text = fs::read(&location).map_err(Error::file(path))?;
        if !location.is_file() {
            // A pipe cannot be read a second time.
            return Self::piped(text, compiler, flags);
        }
        let looks_like_a_flag = path.to_string_lossy().starts_with(['-', '@']);
        Self::new(if looks_like_a_flag { Path::new(".").join(path) } else { path.to_owned() }, text, compiler, flags)
    }

    /// Preprocesses text that is in no file.
    pub fn piped(text: Vec<u8>, compiler: &Compiler, flags: &[OsString]) -> Result<Self, Error> {
        Self::new(STDIN.into(), text, compiler, flags)
    }

    fn new(path: PathBuf, text: Vec<u8>, compiler: &Compiler, flags: &[OsString]) -> Result<Self, Error> {
        let arguments = Arguments::parse(flags, compiler);
        let mut source = Self { path, text, preprocessed: Vec::new(), compiler: compiler.unwrapped(), arguments };
        if let [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [1..=255, 0, 1..=255, 0, ..] | [0, 1..=255, 0, 1..=255, ..] =
            source.text[..]
        {
            return Err(source.unsupported("the file is in UTF-16; save it as UTF-8"));
        }
        source.preprocessed = source.run(source.compiler.side_command().args(["-E", "-dD"]))?;
        if source.preprocessed.is_empty() && !source.text.is_empty() {
            return Err(
                source.unsupported(&format!("'{}' printed nothing for -E; is it a C compiler?", source.compiler))
            );
        }
        Ok(source)
    }

    /// Has the compiler say whether the file is valid C.
    pub fn validate(&self) -> Result<(), Error> {
        if self.is_gnu() {
            return self.run(self.compiler.side_command().arg("-fsyntax-only")).map(drop);
        }
        let scratch = Scratch::new()?;
        self.run(self.compiler.side_command().args(["-c", "-o"]).arg(scratch.path().join("valid.o"))).map(drop)
    }

    /// Does `work` while the compiler validates the file. The compiler's error comes first.
    pub fn while_validating<T>(&self, work: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
        thread::scope(|scope| {
            let validation = thread::Builder::new().spawn_scoped(scope, || self.validate());
            let result = work();
            validation.ok().and_then(|running| running.join().ok()).unwrap_or_else(|| self.validate()).and(result)
        })
    }

    pub fn rewrite(&self, options: &Options) -> Result<Outcome, Error> {
        let given = self.arguments.words(&[Role::Flag, Role::Report]);
        let flags: Vec<_> = self.compiler.arguments().iter().chain(&given).map(|it| it.display().to_string()).collect();
        let mut options = meaning::restrict(options, &flags, &self.preprocessed, |name| self.defines(name));
        let header = |name: &str| fs::read(self.compiler.locate(Path::new(name))).ok();
        let rewrite = |options: &Options| {
            self.in_core(|path| pipeline::rewrite(path, &self.text, &self.preprocessed, &header, options))
        };
        let outcome = rewrite(&options)?;
        let is_at_risk = outcome.multiplies_complex && meaning::may_fuse_regardless(&flags, |name| self.defines(name));
        options.dialect.fuses_regardless = is_at_risk && (self.fuses(&self.text) || self.fuses(&outcome.text));
        if options.dialect.fuses_regardless { rewrite(&options) } else { Ok(outcome) }
    }

    /// Whether the compiler turns `text`, in the place of this file, into fused complex arithmetic, or fails on it.
    fn fuses(&self, text: &[u8]) -> bool {
        let folder = self.path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let mut command = self.compiler.side_command();
        command.arg("-iquote").arg(folder).args(["-S", "-o", "-"]);
        self.run_on(&mut command, &["-fno-lto"], Some(text)).ok().is_none_or(|assembly| {
            let assembly = String::from_utf8_lossy(&assembly);
            ["\tvfmaddsub", "\tvfmsubadd", "\tfcmla"].iter().any(|instruction| assembly.contains(instruction))
        })
    }

    pub fn emit(&self, options: &Options, view: Emit) -> Result<Vec<u8>, Error> {
        self.in_core(|path| pipeline::emit(path, &self.text, &self.preprocessed, options, view))
    }

    /// The files that it includes, directly or not, as the compiler names them.
    pub fn headers(&self) -> Vec<PathBuf> {
        headers::included(&self.preprocessed)
    }

    /// The file, if it is one, and its headers, as this process reaches them.
    pub fn dependencies(&self) -> Vec<PathBuf> {
        let itself = (!self.is_piped()).then(|| self.path.clone());
        itself.into_iter().chain(self.headers()).map(|path| self.compiler.locate(&path)).collect()
    }

    /// Whether the compiler or the file defines the macro, at any point. A value may follow the name.
    pub fn defines(&self, name: &str) -> bool {
        let start = format!("#define {name}");
        let mut rests =
            self.preprocessed.split(|&byte| byte == b'\n').filter_map(|it| it.strip_prefix(start.as_bytes()));
        rests.any(|rest| rest.first().is_none_or(u8::is_ascii_whitespace))
    }

    /// Whether `name` is a word of the file, as saved or as preprocessed.
    pub fn mentions(&self, name: &str) -> bool {
        let is_boundary = |byte: &u8| byte.is_ascii() && !byte.is_ascii_alphanumeric() && !b"_$".contains(byte);
        self.preprocessed.split(is_boundary).chain(self.text.split(is_boundary)).any(|word| word == name.as_bytes())
    }

    /// Whether the compiler has all of gcc's common flags, as clang does and tcc does not.
    pub fn is_gnu(&self) -> bool {
        self.defines("__GNUC__") || self.defines("__clang__")
    }

    fn is_piped(&self) -> bool {
        self.path == Path::new(STDIN)
    }

    fn run(&self, command: &mut Command) -> Result<Vec<u8>, Error> {
        self.run_on(command, &[], self.is_piped().then_some(&self.text))
    }

    /// Runs `command` with the user's flags and then `last`, on the `piped` text or else on the file.
    fn run_on(&self, command: &mut Command, last: &[&str], piped: Option<&[u8]>) -> Result<Vec<u8>, Error> {
        let (file, input) = piped.map_or((&*self.path, &[][..]), |text| (Path::new("-"), text));
        command.args(self.arguments.words(&[Role::Flag])).args(last).args(["-w", "-x", "c"]).arg(file);
        self.compiler.run_on(&self.path, command, input)
    }

    /// Runs `work` on a stack that is large enough, and turns a panic into an error.
    fn in_core<T: Send>(&self, work: impl FnOnce(&str) -> Result<T, front::Error> + Send) -> Result<T, Error> {
        let path = self.path.to_string_lossy();
        let ended = thread::scope(|scope| {
            let core = thread::Builder::new().stack_size(CORE_STACK).spawn_scoped(scope, || work(&path));
            core.map(|core| core.join())
        });
        match ended {
            Ok(Ok(result)) => {
                result.map_err(|front::Error { file, line, message }| Error::Unsupported { file, line, message })
            }
            Ok(Err(_)) => Err(self.unsupported("internal error; please report it with this file")),
            Err(cause) => Err(self.unsupported(&format!("cannot start a thread to read the file: {cause}"))),
        }
    }

    fn unsupported(&self, message: &str) -> Error {
        Error::Unsupported { file: self.path.display().to_string(), line: 1, message: message.to_owned() }
    }
}
