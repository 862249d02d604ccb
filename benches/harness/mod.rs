//! Runs a workload beside its baseline and reports the ratio of their times.

// Each benchmark uses its share.
#![allow(dead_code)]

use std::fmt::Debug;
use std::hint::black_box;
use std::time::{Duration, Instant};

use criterion::{Criterion, SamplingMode, Throughput};

/// Criterion times one side after the other, so its figures drift with the machine's load. The
/// ratio is the median over this many pairs of runs, taken in turns.
const PAIRS: usize = 31;

pub struct Harness {
    criterion: Criterion,
    rows: Vec<String>,
}

impl Harness {
    pub fn new() -> Self {
        let criterion = Criterion::default()
            .sample_size(10)
            .warm_up_time(Duration::from_millis(300))
            .measurement_time(Duration::from_secs(1))
            .configure_from_args();
        Self { criterion, rows: Vec::new() }
    }

    /// Both sides do `units` of the work that `unit` names, and must give the same result.
    pub fn compare<T: PartialEq + Debug>(
        &mut self,
        row: (&str, f64),
        (units, unit): (u64, &str),
        ours: impl Fn() -> T,
        baseline: impl Fn() -> T,
    ) {
        self.compare_rates(row, ([units; 2], unit), ours, baseline);
    }

    /// For several spellings of one machine. The ratio is that of the worst.
    pub fn compare_spellings<T: PartialEq + Debug>(
        &mut self,
        (name, target): (&str, f64),
        (units, unit): (u64, &str),
        spellings: &[&dyn Fn() -> T],
        baseline: impl Fn() -> T,
    ) {
        let figures = (1..).zip(spellings).filter_map(|(number, ours)| {
            self.measure(&format!("{name}, spelling {number}"), [units; 2], ours, &baseline)
        });
        let figures: Vec<_> = figures.collect();
        self.add_row((name, target), unit, &figures);
    }

    /// For sides that do different amounts of work.
    pub fn compare_rates<T: PartialEq + Debug>(
        &mut self,
        (name, target): (&str, f64),
        (units, unit): ([u64; 2], &str),
        ours: impl Fn() -> T,
        baseline: impl Fn() -> T,
    ) {
        let figures = self.measure(name, units, ours, baseline);
        self.add_row((name, target), unit, figures.as_slice());
    }

    /// Our time, the baseline's and their ratio, unless the command line leaves the workload out.
    fn measure<T: PartialEq + Debug>(
        &mut self,
        name: &str,
        units: [u64; 2],
        ours: impl Fn() -> T,
        baseline: impl Fn() -> T,
    ) -> Option<[f64; 3]> {
        let mut selected = false;
        let mut group = self.criterion.benchmark_group(name);
        group.sampling_mode(SamplingMode::Flat).throughput(Throughput::Elements(units[0]));
        group.bench_function("asm", |bencher| {
            selected = true;
            bencher.iter(&ours);
        });
        group.throughput(Throughput::Elements(units[1]));
        group.bench_function("baseline", |bencher| bencher.iter(&baseline));
        group.finish();
        if !selected {
            return None;
        }
        assert!(ours() == baseline(), "{name}: the two sides disagree");

        let nanoseconds = |run: &dyn Fn() -> T, units: u64| {
            let start = Instant::now();
            black_box(run());
            start.elapsed().as_secs_f64() * 1e9 / units as f64
        };
        let pairs: Vec<_> = (0..PAIRS)
            .map(|_| (nanoseconds(&ours, units[0]), nanoseconds(&baseline, units[1])))
            .collect();
        let median = |figure: fn(&(f64, f64)) -> f64| {
            let mut figures: Vec<_> = pairs.iter().map(figure).collect();
            figures.sort_by(f64::total_cmp);
            figures[PAIRS / 2]
        };
        Some([median(|p| p.0), median(|p| p.1), median(|p| p.0 / p.1)])
    }

    fn add_row(&mut self, (name, target): (&str, f64), unit: &str, figures: &[[f64; 3]]) {
        let Some([ours, baseline, ratio]) = figures.iter().max_by(|a, b| a[2].total_cmp(&b[2]))
        else {
            return;
        };
        let each = figures.iter().filter(|_| figures.len() > 1).map(|it| format!("{:.2}", it[2]));
        let each = each.collect::<Vec<_>>().join(", ");
        let target = if target.is_finite() { target.to_string() } else { "none".into() };
        self.rows.push(format!(
            "| {name} | {unit} | {ours:.2} | {baseline:.2} | {ratio:.2} | {target} | {each} |"
        ));
    }

    pub fn report(self) {
        self.criterion.final_summary();
        println!(
            "\n| Workload | Unit | `asm!`, ns | Baseline, ns | Ratio | Target | Each spelling |\n|---|---|--:|--:|--:|--:|---|"
        );
        self.rows.iter().for_each(|row| println!("{row}"));
    }
}
