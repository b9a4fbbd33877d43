//! Tables that read well in a terminal and in Markdown.

/// The first row is the header. The first column holds names, and the others figures.
#[derive(Clone, Debug)]
pub struct Table {
    pub title: String,
    pub rows: Vec<Vec<String>>,
    /// Sentences that follow the table.
    pub notes: Vec<String>,
}

impl Table {
    pub fn text(&self) -> String {
        let mut lines = vec![self.title.clone()];
        lines.extend(self.padded().iter().map(|row| format!("  {}", row.join("   ")).trim_end().to_owned()));
        lines.extend(self.notes.iter().cloned());
        lines.join("\n") + "\n"
    }

    pub fn markdown(&self) -> String {
        let mut rows = self.padded();
        let rule = |(column, cell): (usize, &String)| {
            let dashes = "-".repeat(cell.chars().count().max(2) - 1);
            if column == 0 { format!(":{dashes}") } else { format!("{dashes}:") }
        };
        rows.insert(1, rows[0].iter().enumerate().map(rule).collect());
        let body: String = rows.iter().map(|row| format!("| {} |\n", row.join(" | "))).collect();
        let notes: String = self.notes.iter().map(|note| format!("\n{}\n", escape(note))).collect();
        format!("### {}\n\n{body}{notes}", escape(&self.title))
    }

    fn padded(&self) -> Vec<Vec<String>> {
        let width = |column: usize| self.rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
        let pad = |(column, cell): (usize, &String)| match column {
            0 => format!("{cell:<0$}", width(column)),
            _ => format!("{cell:>0$}", width(column)),
        };
        self.rows.iter().map(|row| row.iter().enumerate().map(pad).collect()).collect()
    }
}

/// Text that Markdown shows as it is.
pub fn escape(text: &str) -> String {
    let mut escaped = String::new();
    for character in text.chars() {
        if "\\`*_[]<>|&~$".contains(character) {
            escaped.push('\\');
        }
        escaped.push(if character.is_control() { ' ' } else { character });
    }
    escaped
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_line_up_by_characters() {
        let rows = [["Version", "Time"], ["a", "1.00 µs"]].map(|row| row.map(String::from).to_vec()).to_vec();
        let table = Table { title: "T".into(), rows, notes: vec!["Note.".into()] };
        assert_eq!(table.text(), "T\n  Version      Time\n  a         1.00 µs\nNote.\n");
        assert_eq!(
            table.markdown(),
            "### T\n\n| Version |    Time |\n| :------ | ------: |\n| a       | 1.00 µs |\n\nNote.\n"
        );
    }
}
