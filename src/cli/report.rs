//! The JSON of `--report`.

use std::path::Path;

use serde_json::{Value, json};

use crate::{Error, Pass, Remark};

/// Rises when a field goes or changes its meaning, and not when one is added.
const FORMAT_VERSION: u32 = 1;

/// What happened to each file.
#[derive(Default)]
pub struct Report {
    files: Vec<Value>,
}

impl Report {
    pub fn add(&mut self, file: &Path, result: Result<&[Remark], &Error>) {
        let functions: Vec<_> = result.unwrap_or_default().iter().map(function).collect();
        let error = result.err().map(Error::to_string);
        self.files.push(json!({ "file": file.to_string_lossy(), "error": error, "functions": functions }));
    }

    pub fn json(self) -> Vec<u8> {
        let report = json!({ "version": FORMAT_VERSION, "basecase": env!("CARGO_PKG_VERSION"), "files": self.files });
        format!("{report:#}\n").into_bytes()
    }
}

fn function(remark: &Remark) -> Value {
    json!({
        "function": remark.function,
        "file": remark.file,
        "line": remark.line,
        "column": remark.column,
        "pass": remark.pass.map(Pass::name),
        "rewritten": remark.rewritten,
        "message": remark.message,
        "steps": remark.steps,
    })
}
