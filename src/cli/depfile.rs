//! Dependency files, for make and Ninja.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::Failure;

/// `target: prerequisites`, and an empty rule for each header, so that deleting one does not stop the build.
pub fn rule(target: &Path, prerequisites: &[PathBuf]) -> Result<Vec<u8>, Failure> {
    let mut text = [escape(target, true)?, b":".to_vec()].concat();
    for path in prerequisites {
        text.extend([b" \\\n ".to_vec(), escape(path, false)?].concat());
    }
    text.push(b'\n');
    for header in prerequisites.iter().skip(1) {
        text.extend([escape(header, true)?, b":\n".to_vec()].concat());
    }
    Ok(text)
}

/// Spells a path so that make reads it as one file's name, and runs none of it.
fn escape(path: &Path, is_target: bool) -> Result<Vec<u8>, Failure> {
    let name = path.as_os_str().as_bytes();
    if name.iter().any(|byte| b"\n\r\t;=".contains(byte)) || name.ends_with(b"\\") || name.ends_with(b")") {
        return Err(Failure::Input(format!("a dependency file cannot name {path:?}: make has no way to spell it")));
    }
    let (mut escaped, mut backslashes) = (Vec::new(), 0);
    for &byte in name {
        match byte {
            b'$' => escaped.push(b'$'),
            b'%' if !is_target => {}
            b'|' if is_target => {}
            // Backslashes are themselves, except before a character that one of them would escape.
            b' ' | b'#' | b':' | b'%' | b'|' | b'*' | b'?' | b'[' => escaped.extend(vec![b'\\'; backslashes + 1]),
            _ => {}
        }
        escaped.push(byte);
        backslashes = if byte == b'\\' { backslashes + 1 } else { 0 };
    }
    Ok(escaped)
}
