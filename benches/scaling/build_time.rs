//! The time to build a crate with one long machine, beside the same rules written by hand.

use std::time::Instant;

use crate::scratch::Scratch;

const VARIABLES: usize = 50;

fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(|index| line(index) + "\n").collect()
}

fn machine(rules: usize) -> String {
    let variables = lines(VARIABLES, |v| format!("dynamic v{v}: u64 = {v};"));
    let body = lines(rules, |r| {
        let (to, from) = (r % VARIABLES, (r * 7 + 1) % VARIABLES);
        format!("if pc == {r} {{ v{to} := (v{from} + v{to} + {r}) % m; pc := {}; }}", r + 1)
    });
    format!(
        "asm_runtime::asm! {{ machine M {{ static m: u64; dynamic pc: u64 = 0; {variables} rule main {{ {body} }} }} }}
        fn main() {{
            let mut machine = asm_runtime::Machine::new(M::new(std::hint::black_box(1009)));
            machine.run().unwrap();
            println!(\"{{:?}}\", machine.state());
        }}"
    )
}

fn by_hand(rules: usize) -> String {
    let fields = lines(VARIABLES, |v| format!("v{v}: u64,"));
    let values = lines(VARIABLES, |v| format!("v{v}: {v},"));
    let body = lines(rules, |r| {
        let (to, from) = (r % VARIABLES, (r * 7 + 1) % VARIABLES);
        let value =
            format!("old.v{from}.checked_add(old.v{to})?.checked_add({r})?.checked_rem(old.m)?");
        format!("if old.pc == {r} {{ new.v{to} = {value}; new.pc = {}; }}", r + 1)
    });
    format!(
        "#[derive(Clone, Debug, PartialEq)] struct M {{ m: u64, pc: u64, {fields} }}
        fn step(old: &M) -> Option<M> {{ let mut new = old.clone(); {body} Some(new) }}
        fn main() {{
            let mut state = M {{ m: std::hint::black_box(1009), pc: 0, {values} }};
            while let Some(next) = step(&state).filter(|next| *next != state) {{ state = next; }}
            println!(\"{{state:?}}\");
        }}"
    )
}

/// A process that may call a retrying one so many times.
fn with_calls(calls: usize) -> String {
    let body = lines(calls, |id| format!("if failed < 9 && !retry({id}).await {{ failed += 1; }}"));
    format!(
        "asm_runtime::asm! {{ machine M {{
            dynamic failed: u32 = 0;
            external attempt(id: u32): bool;
            timer backoff(round: u32) = std::time::Duration::from_secs(round.into());
            process retry(id: u32): bool {{
                for round: u32 in 0..3 {{ if attempt(id).await {{ return true; }} backoff(round).await; }}
                false
            }}
            process main {{ {body} }}
        }} }}
        fn main() {{ asm_runtime::Machine::new(M::new()).run().unwrap(); }}"
    )
}

/// The best of three builds from scratch, with the dependencies already built.
fn seconds(source: &str, profile: &str) -> f64 {
    let dependency = "asm-runtime = { path = RUNTIME }";
    let scratch = Scratch::new("build-time", "2024", dependency);
    let build = |source: &str| {
        scratch.write("main.rs", source);
        let start = Instant::now();
        scratch.cargo("build", &["--profile", profile]).unwrap_or_else(|errors| panic!("{errors}"));
        start.elapsed().as_secs_f64()
    };
    build("fn main() {}");
    (0..3).map(|_| build(source)).fold(f64::INFINITY, f64::min)
}

pub fn report() {
    println!("\n| Build | 100 rules, s | 1,000 rules, s | Ratio |\n|---|--:|--:|--:|");
    for profile in ["dev", "release"] {
        for (name, source) in [("`asm!`", machine as fn(usize) -> String), ("by hand", by_hand)] {
            let [short, long] = [100, 1000].map(|rules| seconds(&source(rules), profile));
            println!("| {name}, {profile} | {short:.2} | {long:.2} | {:.1} |", long / short);
        }
    }
    println!("\n| Build | 4 calls, s | 40 calls, s | Ratio |\n|---|--:|--:|--:|");
    for profile in ["dev", "release"] {
        let [short, long] = [4, 40].map(|calls| seconds(&with_calls(calls), profile));
        println!("| A process, {profile} | {short:.2} | {long:.2} | {:.1} |", long / short);
    }
}
