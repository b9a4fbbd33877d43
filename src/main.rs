//! The `basecase` command.

fn main() -> std::process::ExitCode {
    basecase::command_line()
}
