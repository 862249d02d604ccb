//! A user's crate, outside this workspace.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

pub struct Scratch {
    name: String,
    folder: PathBuf,
}

impl Scratch {
    /// `dependency` is the line for the runtime, with `RUNTIME` for its path.
    pub fn new(name: &str, edition: &str, dependency: &str) -> Self {
        let (root, folder) = (
            Path::new(env!("CARGO_MANIFEST_DIR"))
                .ancestors()
                .find(|it| it.join("asm-runtime").exists())
                .unwrap(),
            Path::new(env!("CARGO_TARGET_TMPDIR")).join(name),
        );
        let dependency = dependency.replace("RUNTIME", &format!("{:?}", root.join("asm-runtime")));
        let manifest = format!(
            "[workspace]\n[package]\nname = {name:?}\nedition = {edition:?}\n[profile.dev]\ndebug = false\nincremental = false\n[dependencies]\n{dependency}\n"
        );
        fs::create_dir_all(folder.join("src")).unwrap();
        fs::write(folder.join("Cargo.toml"), manifest).unwrap();
        fs::copy(root.join("Cargo.lock"), folder.join("Cargo.lock")).unwrap();
        Self { name: name.into(), folder }
    }

    pub fn write(&self, file: &str, source: &str) {
        fs::write(self.folder.join("src").join(file), source).unwrap();
    }

    /// The library with its macros expanded, as `rustc` prints it.
    #[allow(dead_code, reason = "the benchmarks share this file")]
    pub fn expansion(&self) -> String {
        let arguments = ["--lib", "--", "-Zunpretty=expanded"];
        let output = self.command("rustc", &arguments).env("RUSTC_BOOTSTRAP", &self.name).output();
        String::from_utf8(output.unwrap().stdout).unwrap()
    }

    fn command(&self, name: &str, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO"));
        command
            .args([name, "--quiet", "--offline"])
            .args(arguments)
            .env("CARGO_TARGET_DIR", self.folder.with_file_name("target"))
            .current_dir(&self.folder);
        command
    }

    /// The error is what the compiler printed.
    pub fn cargo(&self, command: &str, arguments: &[&str]) -> Result<(), String> {
        let output = self.command(command, arguments).output().unwrap();
        if output.status.success() {
            Ok(())
        } else {
            Err(String::from_utf8_lossy(&output.stderr).into_owned())
        }
    }
}
