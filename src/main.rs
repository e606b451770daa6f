//! The `pathstream` command.

fn main() -> std::process::ExitCode {
    pathstream::main()
}
