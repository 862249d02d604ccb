//! Random bodies, each as plain Rust, in a `seq` and in a process, for `tests/statements`.
//!
//! Many bodies share a machine, since a machine takes far longer to compile than a body. Each line
//! that belongs to a body ends in a comment with its dialect and seed, to which an error leads.

mod body;
#[allow(dead_code, reason = "`many.py` does not use it")]
pub mod costs;
mod dialect;
mod forms;
mod order;
mod places;
mod scope;
mod sorts;

use std::fmt::{self, Write};
use std::ops::Range;

use body::{Body, body};
use dialect::{Dialect, write};
use sorts::{SYMBOLS, TABLES, spelled};

/// The quick set has to compile, and the bodies of these seeds need a `let` before a pause.
/// `tests/statements/many.py` finds such bodies among any others.
const REFUSED: &[u64] = &[30, 36];

/// Symbols that no place names: for called processes, for variables at their end, and for the result.
const NOTES: &[(&str, &str, &str)] = &[
    ("calls", "u32", "0"),
    ("trace", "Vec<u32>", "Vec::new()"),
    ("outcome", "Fallible<u32>", "Ok(0)"),
];

/// `tests/statements/plain.rs` has these and the next as functions.
const DERIVED: &str = "
    derived backlog: u32 = list.len() as u32;
    derived weight(by: u32): u32 = cache.hits + by;";

const PROCESSES: &str = r#"
    #[asm(droppable)] external ask(x: u32): u32;
    process relay(x: u32): u32 { calls += 1; let got = ask(x).await; calls += got; got + x }
    process ask_if_odd(x: u32): u32 { if x % 2 == 0 { return x; } ask(x).await }
    process ask_checked(x: u32): Result<u32, String> { let got = ask(x).await; checked(got) }"#;

/// The name, type and initial value of each symbol without parameters.
fn singles() -> impl Iterator<Item = (&'static str, &'static str, &'static str)> {
    let used = SYMBOLS.iter().map(|&(name, rust)| (name, rust, spelled(rust).initial));
    used.chain(NOTES.iter().copied())
}

fn declarations() -> Result<String, fmt::Error> {
    let mut text = String::new();
    for (name, rust, initial) in singles() {
        writeln!(text, "dynamic {name}: {rust} = {initial};")?;
    }
    for table in TABLES {
        let initial = spelled(table.cell).initial;
        writeln!(text, "dynamic {}({}): {} = {initial};", table.name, table.parameter, table.cell)?;
    }
    Ok(text + DERIVED)
}

/// The struct on which plain Rust works, and a macro that copies a machine's state into one.
pub fn symbols() -> Result<String, fmt::Error> {
    let mut fields = String::new();
    let mut initials = String::new();
    let mut copies = String::new();
    for (name, rust, initial) in singles() {
        writeln!(fields, "pub {name}: {rust},")?;
        writeln!(initials, "{name}: {initial},")?;
        writeln!(copies, "{name}: $state.{name}.clone(),")?;
    }
    for table in TABLES {
        let name = table.name;
        writeln!(fields, "pub {name}: [{}; 3],", table.cell)?;
        writeln!(initials, "{name}: [(); 3].map(|()| {}),", spelled(table.cell).initial)?;
        writeln!(copies, "{name}: [0, 1, 2].map(|key: usize| $state.{name}[key].clone()),")?;
    }
    let names = singles().map(|(name, ..)| name).chain(TABLES.iter().map(|table| table.name));
    let listed: String =
        names.map(|name| format!(r#"format!("{name} = {{:?}}", self.{name}),"#)).collect();
    Ok(format!(
        "#[derive(Debug, PartialEq)] pub struct Symbols {{ {fields} }}
        impl Default for Symbols {{ fn default() -> Self {{ Self {{ {initials} }} }} }}
        impl Symbols {{ pub fn listed(&self) -> Vec<String> {{ vec![{listed}] }} }}
        macro_rules! symbols_of {{ ($state:expr) => {{ Symbols {{ {copies} }} }}; }}"
    ))
}

fn in_seq(bodies: &[(u64, Body)]) -> Result<String, fmt::Error> {
    let mut arms = String::new();
    for (seed, body) in bodies {
        let text = write(&body.text, Dialect::Seq);
        writeln!(arms, "{seed} => {{ seq {{ {text} }} }} // seq {seed}")?;
    }
    Ok(format!(
        "mod in_seq {{
            use super::*;
            use crate::plain::{{ask, ask_checked, ask_if_odd, join_all, relay}};
            asm_runtime::asm! {{ pub machine M {{
                static seed: u64; {}
                rule main {{ match seed {{\n{arms} _ => fail }} }}
            }} }}
            seq_subject!();
        }}",
        declarations()?
    ))
}

fn in_process(bodies: &[(u64, Body)]) -> Result<String, fmt::Error> {
    let mut handlers = String::new();
    let mut events = String::new();
    for (seed, body) in bodies {
        let text = write(&body.text, Dialect::Process);
        let handler = match body.result {
            None => format!("on body{seed} {{ {text} }}"),
            Some(result) => format!(
                "process run{seed}(): {result} {{ {text} }} on body{seed} {{ outcome = run{seed}().await; }}"
            ),
        };
        writeln!(handlers, "{handler} // process {seed}")?;
        writeln!(events, "{seed} => MEvent::Body{seed}, // process {seed}")?;
    }
    Ok(format!(
        "mod in_process {{
            use super::*;
            asm_runtime::asm! {{ #[asm(snapshot)] pub machine M {{
                dynamic broken: bool = false; {} {PROCESSES}
                on unknown {{ fail; }}\n{handlers}
            }} }}
            fn event(seed: u64) -> MEvent {{ match seed {{\n{events} _ => MEvent::Unknown }} }}
            process_subject!();
        }}",
        declarations()?
    ))
}

fn in_rust(bodies: &[(u64, Body)]) -> Result<String, fmt::Error> {
    let mut cases = String::new();
    for (seed, body) in bodies {
        let plain = write(&body.text, Dialect::Plain);
        let text = write(&body.text, Dialect::Process);
        let has_user_deref = body.has_user_deref;
        writeln!(
            cases,
            "Case {{ seed: {seed}, text: {text:?}, has_user_deref: {has_user_deref}, plain: |symbols| {{ {plain} }} }}, // plain {seed}"
        )?;
    }
    Ok(format!(
        "mod in_rust {{ use super::*; use crate::plain::*; pub const CASES: &[Case] = &[\n{cases}]; }}"
    ))
}

pub fn source(seeds: Range<u64>, bodies_per_machine: usize) -> Result<String, fmt::Error> {
    let bodies: Vec<_> =
        seeds.filter(|seed| !REFUSED.contains(seed)).map(|seed| (seed, body(seed))).collect();
    let mut source = String::new();
    let mut batches = String::new();
    for bodies in bodies.chunks(bodies_per_machine) {
        let name = format!("from_{}", bodies[0].0);
        writeln!(
            source,
            "mod {name} {{
                use super::*;\n{}\n{}\n{}
                pub const BATCH: Batch =
                    Batch {{ cases: in_rust::CASES, seq: in_seq::start, process: in_process::start }};
            }}",
            in_rust(bodies)?,
            in_seq(bodies)?,
            in_process(bodies)?
        )?;
        write!(batches, "{name}::BATCH, ")?;
    }
    writeln!(source, "pub const BATCHES: &[Batch] = &[{batches}];")?;
    Ok(source)
}
