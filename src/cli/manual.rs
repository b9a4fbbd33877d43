//! The manual page. It holds every command, so that there is one file to install.

use std::io::{self, Write};

use clap::Command;
use clap_mangen::Man;

type Section = fn(&Man, &mut dyn Write) -> io::Result<()>;

pub fn page(root: Command) -> String {
    let mut root = root.disable_help_subcommand(true);
    root.build();
    let body: [Section; 3] =
        [Man::render_synopsis_section, Man::render_description_section, Man::render_options_section];
    let mut page = render(&root, &[Man::render_title, Man::render_name_section]) + &render(&root, &body);
    page += &examples(&root);
    for command in root.get_subcommands() {
        page += &format!(".SH \"BASECASE {}\"\n", command.get_name().to_uppercase());
        page += &(render(command, &body).replace("\n.SH ", "\n.SS ") + &examples(command));
    }
    page
}

fn render(command: &Command, sections: &[Section]) -> String {
    let (manual, mut text) = (Man::new(command.clone()), Vec::new());
    sections.iter().try_for_each(|section| section(&manual, &mut text)).expect("memory takes any write");
    String::from_utf8_lossy(&text).into_owned()
}

/// What `--help` prints last, with its columns kept.
fn examples(command: &Command) -> String {
    let escaped = |text: String| text.replace('\\', "\\e").replace('-', "\\-");
    command.get_after_help().map(|text| format!(".PP\n.nf\n{}\n.fi\n", escaped(text.to_string()))).unwrap_or_default()
}
