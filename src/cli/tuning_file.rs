//! `basecase.toml`: the parameters that `basecase tune` found, or that the user chose.
//!
//! ```toml
//! version = 1
//! base_size = 64                  # for every file that has no table of its own
//!
//! [files."src/mul.c"]             # relative to this file's folder
//! base_size = 128
//! register_block = [4, 3]
//! unroll_factor = 2
//! measured_on = "..."
//! ```

use std::ops::{Range, RangeInclusive};
use std::path::{Path, PathBuf};
use std::{env, fs};

use toml_edit::{Array, Document, Item, Table, TableLike, value};

use super::{Failure, files};
use crate::Error;
use crate::tuning::Tuning;

const NAME: &str = "basecase.toml";
const FORMAT_VERSION: i64 = 1;

const BASE_SIZES: RangeInclusive<u32> = 2..=1024;
const BLOCK_SIDES: RangeInclusive<u32> = 1..=16;
const UNROLL_FACTORS: RangeInclusive<u32> = 1..=16;

/// The file that governs `source`: the nearest, from its folder upwards.
pub fn find(source: &Path) -> Option<PathBuf> {
    let folder = files::folder_of(source).canonicalize().ok()?;
    folder.ancestors().map(|folder| folder.join(NAME)).find(|path| path.is_file())
}

/// Where a new file for `source` goes: in the working folder if the source is below it, and else beside the source.
pub fn place_for(source: &Path) -> PathBuf {
    let folder = files::folder_of(source);
    let is_below = || Some(folder.canonicalize().ok()?.starts_with(env::current_dir().ok()?));
    if is_below() == Some(true) { NAME.into() } else { folder.join(NAME) }
}

/// What the file at `path` says of `source`. A mistake anywhere in the file is an error.
pub fn read(path: &Path, source: &Path) -> Result<Tuning, Failure> {
    let file = TuningFile::open(path)?;
    let mut tuning = file.tuning(file.document.as_table(), &["version", "files"])?;
    if let Some(all) = file.document.get("files") {
        for (name, entry) in file.table(all)?.iter() {
            let own = file.tuning(file.table(entry)?, &["measured_on"])?;
            if file.names(name, source) {
                tuning = own;
            }
        }
    }
    Ok(tuning)
}

/// Replaces the table for `source`, and keeps the rest of the file with its comments.
pub fn save(path: &Path, source: &Path, tuning: Tuning, measured_on: &str) -> Result<(), Failure> {
    let file = match path.exists() {
        true => read(path, source).and_then(|_| TuningFile::open(path))?,
        false => TuningFile::parse(
            path,
            format!("# Read by basecase. `basecase tune` adds to it.\nversion = {FORMAT_VERSION}\n"),
        )?,
    };
    let listed = file.document.get("files").and_then(Item::as_table_like);
    let known = listed.and_then(|all| all.iter().map(|(name, _)| name).filter(|name| file.names(name, source)).last());
    let name = known.map_or_else(|| relative(source, files::folder_of(path)), str::to_owned);

    let mut entry = Table::new();
    let block = |(rows, vectors)| value(Array::from_iter([rows, vectors].map(i64::from)));
    let fields = [
        ("base_size", tuning.base_size.map(i64::from).map(value)),
        ("register_block", tuning.register_block.map(block)),
        ("unroll_factor", tuning.unroll_factor.map(i64::from).map(value)),
        ("measured_on", Some(value(measured_on))),
    ];
    entry.extend(fields.into_iter().filter_map(|(key, item)| Some((key, item?))));
    let mut document = file.document.into_mut();
    let mut headless = Table::new();
    headless.set_implicit(true);
    if let Some(all) = document.entry("files").or_insert(headless.into()).as_table_like_mut() {
        if let Some(old) = all.get(&name).and_then(Item::as_table) {
            *entry.decor_mut() = old.decor().clone();
        }
        all.insert(&name, entry.into());
    }
    files::write(path, document.to_string().as_bytes())
}

/// The name of `source` as seen from `folder`.
fn relative(source: &Path, folder: &Path) -> String {
    let real = |folder: &Path| folder.canonicalize().unwrap_or_else(|_| folder.to_owned());
    let source = real(files::folder_of(source)).join(source.file_name().unwrap_or_default());
    source.strip_prefix(real(folder)).unwrap_or(&source).to_string_lossy().into_owned()
}

struct TuningFile<'a> {
    path: &'a Path,
    document: Document<String>,
}

impl<'a> TuningFile<'a> {
    fn open(path: &'a Path) -> Result<Self, Failure> {
        Self::parse(path, fs::read_to_string(path).map_err(Error::file(path))?)
    }

    fn parse(path: &'a Path, text: String) -> Result<Self, Failure> {
        let document =
            Document::parse(text.clone()).map_err(|error| fault(path, &text, error.span(), error.message()))?;
        let file = Self { path, document };
        match file.document.get("version") {
            Some(version) if version.as_integer() == Some(FORMAT_VERSION) => Ok(file),
            Some(version) => {
                Err(file.fault(version.span(), &format!("this basecase reads only version {FORMAT_VERSION}")))
            }
            None => Err(file.fault(None, &format!("the file must begin with 'version = {FORMAT_VERSION}'"))),
        }
    }

    fn names(&self, name: &str, source: &Path) -> bool {
        files::same(&files::folder_of(self.path).join(name), source)
    }

    fn table<'t>(&self, item: &'t Item) -> Result<&'t dyn TableLike, Failure> {
        item.as_table_like().ok_or_else(|| self.fault(item.span(), "expected a table such as [files.\"src/mul.c\"]"))
    }

    /// The parameters in a table, which may also hold the keys `others`.
    fn tuning(&self, table: &dyn TableLike, others: &[&str]) -> Result<Tuning, Failure> {
        let mut tuning = Tuning::default();
        for (key, item) in table.iter().filter(|(key, _)| !others.contains(key)) {
            let place = table.key(key).and_then(|key| key.span());
            let number = |found: Option<&Item>, form: &str, range: RangeInclusive<u32>| {
                let number = found.and_then(Item::as_integer).and_then(|number| u32::try_from(number).ok());
                let message = format!("'{key}' must be {form} from {} to {}", range.start(), range.end());
                number.filter(|number| range.contains(number)).ok_or_else(|| self.fault(place.clone(), &message))
            };
            match key {
                "base_size" => tuning.base_size = Some(number(Some(item), "a whole number", BASE_SIZES)?),
                "unroll_factor" => tuning.unroll_factor = Some(number(Some(item), "a whole number", UNROLL_FACTORS)?),
                "register_block" => {
                    let pair = item.as_array().is_some_and(|sides| sides.len() == 2);
                    let side = |index| number(item.get(index).filter(|_| pair), "[rows, vectors], each", BLOCK_SIDES);
                    tuning.register_block = Some((side(0)?, side(1)?));
                }
                _ => {
                    let known = "base_size, register_block and unroll_factor";
                    return Err(self.fault(place, &format!("unknown key '{key}'; the parameters are {known}")));
                }
            }
        }
        Ok(tuning)
    }

    fn fault(&self, place: Option<Range<usize>>, message: &str) -> Failure {
        fault(self.path, self.document.raw(), place, message)
    }
}

fn fault(path: &Path, text: &str, place: Option<Range<usize>>, message: &str) -> Failure {
    let line = 1 + text.bytes().take(place.map_or(0, |place| place.start)).filter(|&byte| byte == b'\n').count();
    Failure::Input(format!("{}:{line}: {}", path.display(), message.trim_end()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn saving_replaces_one_table_and_keeps_the_rest() {
        let folder = tempfile::tempdir().unwrap();
        let [path, odd, other, unlisted] = [NAME, "a \"b\".c", "b.c", "c.c"].map(|name| folder.path().join(name));
        [&odd, &other, &unlisted].iter().for_each(|source| fs::write(source, "").unwrap());
        fs::write(&path, "version = 1\nbase_size = 32 # mine\n\n# Kept.\n[files.\"./b.c\"]\nunroll_factor = 2\n")
            .unwrap();
        let tuning = Tuning { base_size: Some(64), register_block: Some((4, 3)), unroll_factor: None };
        for source in [&odd, &other] {
            save(&path, source, tuning, "a \"machine\"").unwrap();
            assert_eq!(read(&path, source).unwrap(), tuning);
        }
        assert_eq!(read(&path, &unlisted).unwrap(), Tuning { base_size: Some(32), ..Tuning::default() });
        let text = fs::read_to_string(&path).unwrap();
        assert!(text.contains("# mine") && text.contains("# Kept.") && text.matches("[files.").count() == 2, "{text}");
    }
}
