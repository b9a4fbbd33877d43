//! Reads from a preprocessor's line markers which files it opened.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

/// The included files as the compiler names them, each once, in the order in which it entered them.
pub fn included(preprocessed: &[u8]) -> Vec<PathBuf> {
    let mut seen = BTreeSet::new();
    preprocessed
        .split(|&byte| byte == b'\n')
        .filter_map(entered)
        .filter(|name| !name.starts_with(b"<") && seen.insert(name.clone()))
        .map(|name| OsString::from_vec(name).into())
        .collect()
}

/// The name in a marker of the form `# 1 "name" 1`.
fn entered(line: &[u8]) -> Option<Vec<u8>> {
    let mut rest = line.strip_prefix(b"# 1 \"")?;
    let mut name = Vec::new();
    loop {
        let (byte, length) = match *rest {
            [] => return None,
            [b'"', ..] => return rest.starts_with(b"\" 1").then_some(name),
            [b'\\', a @ b'0'..=b'3', b @ b'0'..=b'7', c @ b'0'..=b'7', ..] => ((a & 7) << 6 | (b & 7) << 3 | c & 7, 4),
            [b'\\', b'n', ..] => (b'\n', 2),
            [b'\\', b't', ..] => (b'\t', 2),
            [b'\\', byte, ..] => (byte, 2),
            [byte, ..] => (byte, 1),
        };
        name.push(byte);
        rest = &rest[length..];
    }
}
