fn main() -> std::process::ExitCode {
    cwndlab::main()
}
