//! Machines that each wait for a timer. Memory is the peak of a process that does nothing else.

use std::cell::{LazyCell, OnceCell};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use asm_durable::{Host, Machines};
use asm_runtime::asm;
use tokio::runtime::Runtime;

use crate::harness::Harness;
use crate::shop::crowd;

asm! {
    #[asm(snapshot)]
    machine Trial {
        #[allow(dead_code)]
        static customer: String;
        dynamic logins: u32 = 0;
        dynamic has_ended: bool = false;
        timer month = Duration::from_secs(30 * 24 * 60 * 60);
        on login { logins += 1; }
        process main { month.await; has_ended := true; }
    }
}

const FEW: u64 = 1000;
const MANY: u64 = 1_000_000;
const WOKEN: u64 = 100_000;
const CALLERS: u64 = 1000;
const CHILD: &str = "--child";

fn open(runtime: &Runtime, file: &Path) -> Machines<Trial> {
    let host = runtime.block_on(Host::builder().client::<Trial>().sqlite(file));
    host.unwrap().machines().unwrap()
}

fn id(number: u64) -> String {
    format!("customer-{number}")
}

/// Says whether this process was started by [`in_child`].
pub fn play_child(runtime: &Runtime) -> bool {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [CHILD, task, count, file] = arguments.iter().map(String::as_str).collect::<Vec<_>>()[..]
    else {
        return false;
    };
    let (trials, count, starts) =
        (open(runtime, file.as_ref()), count.parse().unwrap(), task == "start");
    let successes = crowd(runtime, (count, CALLERS), move |number| {
        let trials = trials.clone();
        async move {
            match starts {
                true => trials.start(&id(number), Trial::new(id(number))).await.unwrap(),
                false => trials.send(&id(number * 7919 % MANY), TrialEvent::Login).await.is_ok(),
            }
        }
    });
    assert_eq!(successes, count);
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kib =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next());
    let megabytes = kib.and_then(|kib| kib.parse::<f64>().ok()).map(|kib| kib * 1024.0 / 1e6);
    print!("{}", megabytes.map_or("needs Linux".into(), |it| format!("{it:.1}")));
    true
}

/// Gives its peak of resident memory.
fn in_child(task: &str, count: u64, file: &Path) -> String {
    let mut child = Command::new(std::env::current_exe().unwrap());
    let output = child.args([CHILD, task, &count.to_string()]).arg(file).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Gives a table of memory, unless the command line leaves this workload out.
pub fn compare(harness: &mut Harness, runtime: &Runtime) -> Option<String> {
    let (folder, table) = (crate::folder(), OnceCell::new());
    let files = LazyCell::new(|| {
        let [few, many] = ["few.db", "many.db"].map(|name| folder.path().join(name));
        let peaks = [("start", FEW, &few), ("start", MANY, &many), ("send", WOKEN, &many)];
        let [few_started, many_started, woken] = peaks.map(|it| in_child(it.0, it.1, it.2));
        _ = table.set(format!(
            "| A host that | Peak memory, MB |\n|---|--:|\n\
             | Starts 10^3 machines | {few_started} |\n\
             | Starts 10^6 machines | {many_started} |\n\
             | Opens those, and sends events to 10^5 | {woken} |\n\
             \nEach takes {} bytes on disk.",
            many.metadata().unwrap().len() / MANY
        ));
        (many, few)
    });
    // The answer to a second read comes after the host has looked for timers and queries.
    let start_up = |file: &PathBuf| {
        let trials = open(runtime, file);
        [1, 2].map(|number| runtime.block_on(trials.read(&id(number))).unwrap().customer)
    };
    let row = ("start-up, 10^6 beside 10^3", 1.5);
    harness.compare(row, (1, "start-up"), || start_up(&files.0), || start_up(&files.1));
    table.into_inner()
}
