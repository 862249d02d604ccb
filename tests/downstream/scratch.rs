//! A user's crate, outside this workspace.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

pub struct Scratch {
    folder: PathBuf,
}

impl Scratch {
    /// `dependency` is the line for the runtime, with `RUNTIME` for its path.
    pub fn new(name: &str, edition: &str, dependency: &str) -> Self {
        let (root, folder) = (
            Path::new(env!("CARGO_MANIFEST_DIR")),
            Path::new(env!("CARGO_TARGET_TMPDIR")).join(name),
        );
        let dependency = dependency.replace("RUNTIME", &format!("{:?}", root.join("asm-runtime")));
        let manifest = format!(
            "[workspace]\n[package]\nname = {name:?}\nedition = {edition:?}\n[dependencies]\n{dependency}\n"
        );
        fs::create_dir_all(folder.join("src")).unwrap();
        fs::write(folder.join("Cargo.toml"), manifest).unwrap();
        fs::copy(root.join("Cargo.lock"), folder.join("Cargo.lock")).unwrap();
        Self { folder }
    }

    pub fn write(&self, file: &str, source: &str) {
        fs::write(self.folder.join("src").join(file), source).unwrap();
    }

    /// The error is what the compiler printed.
    pub fn cargo(&self, command: &str, arguments: &[&str]) -> Result<(), String> {
        let output = Command::new(env!("CARGO"))
            .args([command, "--quiet", "--offline"])
            .args(arguments)
            .env("CARGO_TARGET_DIR", self.folder.with_file_name("target"))
            .current_dir(&self.folder)
            .output()
            .unwrap();
        if output.status.success() {
            Ok(())
        } else {
            Err(String::from_utf8_lossy(&output.stderr).into_owned())
        }
    }
}
