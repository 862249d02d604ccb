//! The explorer beside Spin, on two-phase commit with eight managers. It needs `spin` and `cc`.
//!
//! A search takes seconds, so this times a few rounds by itself and does without criterion.

use std::error::Error;
use std::fmt::Debug;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use asm_runtime::explore::Explorer;
use asm_runtime::{Machine, Program};

#[path = "../../examples/machines/two_phase_commit.rs"]
mod hashed;
use hashed::{Phase, Transaction};

/// The same source, read by an `asm!` that drops `derive(Hash)`.
mod compared {
    mod asm_runtime {
        macro_rules! without_hash {
            (#[doc = $doc:literal] #[asm(derive(Hash))] $($machine:tt)*) => {
                ::asm_runtime::asm! { $($machine)* }
            };
        }
        pub(super) use without_hash as asm;
    }

    include!("../../examples/machines/two_phase_commit.rs");
}

const MANAGERS: usize = 8;
const STATES: usize = 1_745_408;
const ROUNDS: usize = 7;

fn main() -> Result<(), Box<dyn Error>> {
    if Command::new("spin").arg("-V").output().is_err() {
        println!("`spin` is not installed, so there is nothing to compare with");
        return Ok(());
    }
    let folder = tempfile::tempdir()?;
    build_verifier(folder.path())?;

    let safety = || explorer(Transaction::new(MANAGERS));
    let liveness = || {
        safety().all_cores().eventually("every manager decides", |now| {
            now.state().phase.iter().all(|(_, it)| matches!(it, Phase::Committed | Phase::Aborted))
        })
    };
    let fair_to =
        |explorer: Explorer<_>, agent| explorer.weakly_fair(move |it| it.chose("agent", &agent));
    // Each search, with the row that it is compared with and the ratio that we aim for.
    let rows: [(&str, &dyn Fn(), usize, &str); 6] = [
        ("Spin", &|| verify(folder.path()), 0, "none"),
        ("Safety, one core", &|| check(safety()), 0, "none"),
        ("Safety", &|| check(safety().all_cores()), 0, "1"),
        (
            "Safety without `derive(Hash)`",
            &|| check(explorer(compared::Transaction::new(MANAGERS)).all_cores()),
            2,
            "2",
        ),
        ("Liveness, fair to any change", &|| check(liveness().weakly_fair(|_| true)), 2, "3"),
        (
            "Liveness, fair to each of 9 agents",
            &|| check((0..=MANAGERS).fold(liveness(), fair_to)),
            2,
            "3",
        ),
    ];

    check(safety());
    if let Some(bytes) = peak_memory() {
        println!("Safety on one core takes {} bytes a state.\n", bytes / STATES);
    }
    let rounds: Vec<_> = (0..ROUNDS).map(|_| rows.map(|(_, run, ..)| seconds(run))).collect();
    println!("| Search | Seconds | Beside | Ratio | Range | Target |\n|---|--:|---|--:|--:|--:|");
    for (row, (name, _, base, target)) in rows.into_iter().enumerate() {
        let [_, time, _] = spread(rounds.iter().map(|round| round[row]));
        let [least, ratio, most] = spread(rounds.iter().map(|round| round[row] / round[base]));
        let beside = rows[base].0;
        println!(
            "| {name} | {time:.2} | {beside} | {ratio:.2} | {least:.2}–{most:.2} | {target} |"
        );
    }
    Ok(())
}

fn explorer<P: Program>(state: P) -> Explorer<P> {
    Explorer::new(state, |_| Vec::new()).may_rest().on_progress(|_| {})
}

fn check<P>(explorer: Explorer<P>)
where
    P: Program<Query: Send + Sync, Reply: Send + Sync> + Clone + Debug + Send + Sync,
    Machine<P>: Send + Sync,
{
    let report = explorer.check();
    assert!(report.passed() && report.progress.states == STATES, "{report}");
}

fn build_verifier(folder: &Path) -> Result<(), Box<dyn Error>> {
    std::fs::write(folder.join("model.pml"), include_str!("two_phase_commit.pml"))?;
    let compile = ["-O2", "-DSAFETY", "-DNOREDUCE", "-o", "pan", "pan.c"];
    for (program, arguments) in [("spin", &["-a", "model.pml"][..]), ("cc", &compile)] {
        let output = Command::new(program).args(arguments).current_dir(folder).output()?;
        if !output.status.success() {
            return Err(format!("`{program}` has failed: {output:?}").into());
        }
    }
    Ok(())
}

fn verify(folder: &Path) {
    let output = Command::new(folder.join("pan")).arg("-w22").current_dir(folder).output();
    let text = String::from_utf8(output.expect("it was just built").stdout).unwrap_or_default();
    assert!(
        text.contains(&format!("{STATES} states, stored")) && text.contains("errors: 0"),
        "{text}"
    );
}

fn seconds(run: &dyn Fn()) -> f64 {
    let start = Instant::now();
    run();
    start.elapsed().as_secs_f64()
}

/// The least, the median and the greatest.
fn spread(figures: impl Iterator<Item = f64>) -> [f64; 3] {
    let mut figures: Vec<_> = figures.collect();
    figures.sort_by(f64::total_cmp);
    [0, ROUNDS / 2, ROUNDS - 1].map(|index| figures[index])
}

/// The most bytes that this process has had resident, where Linux tells.
fn peak_memory() -> Option<usize> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(line.trim().strip_suffix(" kB")?.parse::<usize>().ok()? * 1024)
}
