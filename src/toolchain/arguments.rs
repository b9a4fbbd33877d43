//! Sorts the arguments of a gcc-style command line by what they do.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::Compiler;

/// How deep `@file`s may name one another. A cycle ends here, and the compiler reports it.
const RESPONSE_DEPTH: u32 = 8;

/// Flags whose value may be the next argument.
#[rustfmt::skip]
const TAKE_A_VALUE: &[&str] = &[
    "-o", "--output", "-x", "--language", "-D", "-U", "-I", "-A", "-B", "-F", "-G", "-L", "-l", "-T", "-u", "-z", "-e",
    "-MF", "-MT", "-MQ", "-MJ", "-include", "--include", "-include-pch", "-imacros", "-iquote", "-isystem",
    "-idirafter", "-iprefix", "-iwithprefix", "-iwithprefixbefore", "-isysroot", "-imultilib", "-iframework",
    "-ivfsoverlay", "--sysroot", "--param", "-specs", "--specs", "--config", "-wrapper", "-aux-info", "-dumpbase",
    "-dumpbase-ext", "-dumpdir", "-Xlinker", "-Xassembler", "-Xpreprocessor", "-Xclang", "-mllvm", "-target", "-arch",
    "-framework", "-rpath", "-install_name", "--serialize-diagnostics", "--define-macro", "--include-directory",
];

/// What an argument does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// A file of C.
    Source,
    /// Any other file: an object, C++, assembler, standard input.
    Input,
    /// `-o`.
    Output,
    /// `-x`.
    Language,
    /// `-c` or `-S`.
    NoLink,
    /// Asks for something other than code, as `-E` and `--version` do.
    NoCode,
    /// Asks for a dependency file, or another that names the sources.
    Dependency,
    /// Matters to the linker alone.
    Link,
    /// Asks for more output, or another form of it, and leaves the meaning of the source as it is.
    Report,
    /// Anything else, which may bear on the meaning of the source.
    Flag,
}

/// A file, or a flag with its value.
#[derive(Clone, Debug)]
pub struct Argument {
    pub role: Role,
    pub words: Vec<OsString>,
}

impl Argument {
    /// The first word, as text.
    pub fn name(&self) -> std::borrow::Cow<'_, str> {
        self.words[0].to_string_lossy()
    }

    /// The value of a flag of one letter, whether written `-o x`, `-ox` or `--output=x`.
    pub fn value(&self) -> OsString {
        let word = self.words[0].as_bytes();
        let after_equals = || word.iter().position(|&byte| byte == b'=').map_or(word.len(), |index| index + 1);
        let joined = word.get(if word.starts_with(b"--") { after_equals() } else { 2 }..).unwrap_or_default();
        self.words.get(1).map_or(OsStr::from_bytes(joined), |value| value).to_owned()
    }
}

/// A compiler's command line, with its `@file`s read.
#[derive(Clone, Debug)]
pub struct Arguments(pub Vec<Argument>);

impl Arguments {
    pub fn parse(words: &[OsString], compiler: &Compiler) -> Self {
        let mut words = expand(words, compiler, RESPONSE_DEPTH).into_iter();
        let (mut arguments, mut language) = (Vec::new(), OsString::from("none"));
        while let Some(word) = words.next() {
            let mut argument = Argument { role: role(&word, &language), words: vec![word] };
            if TAKE_A_VALUE.contains(&&*argument.name()) {
                argument.words.extend(words.next());
            }
            if argument.role == Role::Language {
                language = argument.value();
            }
            arguments.push(argument);
        }
        Self(arguments)
    }

    pub fn with_role(&self, role: Role) -> impl DoubleEndedIterator<Item = &Argument> {
        self.0.iter().filter(move |argument| argument.role == role)
    }

    pub fn has(&self, role: Role) -> bool {
        self.with_role(role).next().is_some()
    }

    /// The words of the arguments that have one of `roles`, in their order.
    pub fn words(&self, roles: &[Role]) -> Vec<OsString> {
        self.0.iter().filter(|argument| roles.contains(&argument.role)).flat_map(|kept| kept.words.clone()).collect()
    }
}

fn role(word: &OsStr, language: &OsStr) -> Role {
    let name = word.to_string_lossy();
    let starts = |prefixes: &[&str]| prefixes.iter().any(|prefix| name.starts_with(prefix));
    match &*name {
        "-" => Role::Input,
        "-c" | "-S" | "--compile" | "--assemble" => Role::NoLink,
        "-E" | "-M" | "-MM" | "--preprocess" | "-fsyntax-only" | "--analyze" | "-###" | "--version" => Role::NoCode,
        "-dumpversion" | "-dumpfullversion" | "-dumpmachine" | "-dumpspecs" => Role::NoCode,
        "-MD" | "-MMD" | "-MP" | "-MG" | "--write-dependencies" | "--write-user-dependencies" => Role::Dependency,
        "-shared" | "-rdynamic" | "-pie" | "-no-pie" | "-s" | "-r" | "-u" | "-z" | "-e" | "-Xlinker" => Role::Link,
        "-framework" | "-rpath" | "-install_name" | "-nostartfiles" | "-nodefaultlibs" | "-nostdlib" => Role::Link,
        "-P" | "-C" | "-CC" | "-H" | "-v" | "-dM" | "-dD" | "-dN" | "-dI" | "-dU" | "-fdirectives-only" => Role::Report,
        "-aux-info" | "--serialize-diagnostics" | "-fstack-usage" => Role::Report,
        "--coverage" | "-coverage" | "-ftest-coverage" => Role::Report,
        _ if starts(&["--help", "-print-", "--print-"]) => Role::NoCode,
        _ if starts(&["-MF", "-MT", "-MQ", "-MJ", "-Wp,-M"]) => Role::Dependency,
        _ if starts(&["-o", "--output"]) => Role::Output,
        _ if starts(&["-x", "--language"]) => Role::Language,
        _ if starts(&["-l", "-L", "-T", "-Wl,", "-fuse-ld=", "-static-lib"]) => Role::Link,
        _ if starts(&["-g", "-save-temps", "--save-temps", "-fdump-", "-ftime-"]) => Role::Report,
        _ if starts(&["-"]) => Role::Flag,
        _ if language == "c" || language == "none" && name.ends_with(".c") => Role::Source,
        _ => Role::Input,
    }
}

/// Replaces each `@file` by the words in it. As in gcc, one that cannot be read stands for itself.
fn expand(words: &[OsString], compiler: &Compiler, depth: u32) -> Vec<OsString> {
    let contents = |word: &OsString| {
        let path = compiler.locate(Path::new(word.to_str()?.strip_prefix('@')?));
        // Reading a pipe would take its words away from the compiler.
        (depth > 0 && path.is_file()).then(|| fs::read_to_string(path).ok())?
    };
    let expanded = |word| match contents(word) {
        Some(text) => expand(&split_response(&text), compiler, depth - 1),
        None => vec![word.clone()],
    };
    words.iter().flat_map(expanded).collect()
}

/// Unlike a shell's, this syntax has no comments, and a backslash escapes inside either kind of quotes.
fn split_response(text: &str) -> Vec<OsString> {
    let (mut words, mut word, mut quote) = (Vec::new(), None::<String>, None);
    let mut characters = text.chars();
    while let Some(character) = characters.next() {
        match (character, quote) {
            ('\\', _) => word.get_or_insert_default().extend(characters.next()),
            (_, Some(open)) if character == open => quote = None,
            ('"' | '\'', None) => {
                word.get_or_insert_default();
                quote = Some(character);
            }
            (_, None) if character.is_ascii_whitespace() => words.extend(word.take()),
            _ => word.get_or_insert_default().push(character),
        }
    }
    words.into_iter().chain(word).map(Into::into).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn roles(line: &str) -> Vec<Role> {
        let compiler = Compiler::from_words(&["cc".into()]).unwrap();
        Arguments::parse(&split_response(line), &compiler).0.iter().map(|argument| argument.role).collect()
    }

    #[test]
    fn the_value_of_a_flag_is_no_source() {
        use Role::*;
        assert_eq!(roles("-include a.c -o b.c -MF c.c d.c -lm"), [Flag, Output, Dependency, Source, Link]);
    }

    #[test]
    fn a_language_holds_until_the_next() {
        use Role::*;
        let expected = [Language, Source, Input, Language, Input, Language, Source, Input];
        assert_eq!(roles("-x c a.txt - -xc++ b.c -x none c.c d.C"), expected);
    }

    #[test]
    fn response_files_quote_as_gcc_does() {
        assert_eq!(split_response("a\\ b 'c \\' d'\n\"\" #e"), ["a b", "c ' d", "", "#e"]);
    }
}
