//! The build script: it writes the random programs, terms and statements that five tests compile.
//! `ASM_SEED`, `ASM_PROGRAMS`, `ASM_PROCESSES`, `ASM_NESTED`, `ASM_CROWDS`, `ASM_STATEMENTS`
//! and `ASM_TERMS` choose others.

// The reference interpreter reads more of it.
#[allow(dead_code)]
#[path = "../differential/ast.rs"]
mod ast;
mod grammar;
mod programs;
#[path = "../differential/random.rs"]
mod random;
#[allow(dead_code)]
#[path = "../scheduling"]
mod scheduling {
    pub mod ast;
    pub mod crowds;
    pub mod random;
}
mod statements;
mod terms;

use std::path::PathBuf;
use std::{env, fs};

const BODIES_PER_MACHINE: usize = 100;

fn setting(name: &str, default: u64) -> u64 {
    println!("cargo::rerun-if-env-changed={name}");
    env::var(name)
        .map_or(default, |text| text.parse().unwrap_or_else(|_| panic!("{name} must be a number")))
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=tests/generate");
    println!("cargo::rerun-if-changed=tests/differential");
    println!("cargo::rerun-if-changed=tests/scheduling");
    let (first, folder) = (setting("ASM_SEED", 0), PathBuf::from(env::var("OUT_DIR")?));
    let seeds = |name, default| first..first + setting(name, default);
    fs::write(folder.join("programs.rs"), programs::source(seeds("ASM_PROGRAMS", 60))?)?;
    let subject = |seed| {
        let program = scheduling::random::program(seed);
        let call = if program.has_results { "Some(MEvent::go)" } else { "None" };
        let has_output = program.has_results && !program.has_rule_main;
        let output = if has_output { "|it| it.result().copied()" } else { "|_| None" };
        format!("m{seed} {seed} ({call}, {output}) {{\n{program}}}\n")
    };
    let crowds = seeds("ASM_CROWDS", 8).map(|seed| seed | scheduling::random::FIRST_CROWD);
    let nested = seeds("ASM_NESTED", 10).map(|seed| seed | scheduling::random::FIRST_NESTED);
    let subjects: String =
        seeds("ASM_PROCESSES", 16).chain(nested).chain(crowds).map(subject).collect();
    fs::write(folder.join("processes.rs"), format!("subjects! {{\n{subjects}}}\n"))?;
    fs::write(folder.join("costs.rs"), statements::costs::source()?)?;
    fs::write(folder.join("symbols.rs"), statements::symbols()?)?;
    let bodies = statements::source(seeds("ASM_STATEMENTS", 50), BODIES_PER_MACHINE)?;
    fs::write(folder.join("statements.rs"), bodies)?;
    Ok(fs::write(folder.join("terms.rs"), terms::source(seeds("ASM_TERMS", 100))?)?)
}
