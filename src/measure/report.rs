//! Results with the record of their machine, as text, Markdown, JSON and SVG.

use serde_json::{Value, json};

use super::Lab;
use super::chart::{Chart, Panel};
use super::machine::Machine;
use super::table::{self, Table};

/// Rises when a field goes or changes its meaning, and not when one is added.
const FORMAT_VERSION: u32 = 1;

const EMULATED: &str = "These times are emulated. They say nothing of the speed of a real processor.";

pub struct Report {
    title: String,
    machine: Machine,
    pub(super) tables: Vec<Table>,
    pub(super) panels: Vec<Panel>,
    pub(super) results: Vec<Value>,
    /// Sentences on the whole.
    pub(super) notes: Vec<String>,
}

impl Report {
    pub(super) fn new(title: String, lab: &Lab) -> Self {
        let machine = lab.machine.clone();
        Self { title, machine, tables: Vec::new(), panels: Vec::new(), results: Vec::new(), notes: Vec::new() }
    }

    pub fn text(&self) -> String {
        self.labelled_tables().map(|table| table.text() + "\n").collect::<String>() + &self.footer().join("\n") + "\n"
    }

    pub fn markdown(&self) -> String {
        let footer = self.footer().into_iter().map(|line| table::escape(&line) + "\n");
        self.labelled_tables().map(|table| table.markdown()).chain(footer).collect::<Vec<_>>().join("\n")
    }

    pub fn svg(&self) -> String {
        Chart { title: self.labelled(&self.title), footer: self.footer(), panels: &self.panels }.svg()
    }

    /// Each result holds the record of the machine, so that it can be kept alone.
    pub fn json(&self) -> String {
        let mut results = self.results.clone();
        results.iter_mut().for_each(|result| result["machine"] = self.machine.json());
        let basecase = env!("CARGO_PKG_VERSION");
        format!("{:#}\n", json!({ "version": FORMAT_VERSION, "basecase": basecase, "results": results }))
    }

    fn labelled(&self, title: &str) -> String {
        if self.machine.emulated { format!("{title} (emulated)") } else { title.to_owned() }
    }

    fn labelled_tables(&self) -> impl Iterator<Item = Table> {
        self.tables.iter().map(|table| Table { title: self.labelled(&table.title), ..table.clone() })
    }

    fn footer(&self) -> Vec<String> {
        let warning = self.machine.emulated.then(|| EMULATED.to_owned());
        self.notes.iter().cloned().chain([self.machine.summary()]).chain(warning).collect()
    }
}
