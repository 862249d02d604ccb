//! The explorer's bounds hold inside one step, and it tells states apart without `derive(Hash)`.

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use asm_runtime::explore::{Bound, Conclusion, Explorer};

use crate::machine;

#[test]
fn max_states_stops_the_choices_of_one_step() {
    static STEPS: AtomicUsize = AtomicUsize::new(0);
    machine! {
        dynamic bit(i: usize in 0..40): bool = false;
        rule main {
            forall i in 0..40 { choose value in [false, true] { bit(i) := value; } }
            halt := STEPS.fetch_add(1, Relaxed) < usize::MAX;
        }
    }
    let explorer = || Explorer::new(M::new(), |_| vec![]).max_states(100);
    let report = explorer().check();
    assert!(matches!(report.conclusion, Conclusion::Incomplete(Bound::States)), "{report}");
    assert_eq!((report.progress.states, explorer().simulate(0).progress.states), (100, 100));
    assert!(STEPS.load(Relaxed) < 500, "{STEPS:?}");
}

#[test]
fn many_choices_that_lead_to_few_situations_reach_no_bound() {
    machine! { dynamic odd: bool = false; rule main { choose n in 0..1000 { odd := n % 2 == 1; } } }
    Explorer::new(M::new(), |_| vec![]).max_states(2).check().assert_passed();
}

#[test]
fn a_step_that_can_choose_for_ever_is_cut_short() {
    machine! {
        rule main { seq { while !halt { choose stops in [false, true] { halt := stops; } } } }
    }
    let report = Explorer::new(M::new(), |_| vec![]).check();
    assert!(matches!(report.conclusion, Conclusion::Incomplete(Bound::Depth)), "{report}");
}

#[test]
fn every_field_counts_whether_it_is_hashed_or_compared() {
    /// Its `Hash` and its `Debug` see nothing.
    #[derive(Clone, PartialEq, Eq)]
    struct Blind(u8);
    impl std::hash::Hash for Blind {
        fn hash<H: std::hash::Hasher>(&self, _: &mut H) {}
    }
    impl std::fmt::Debug for Blind {
        fn fmt(&self, _: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            Ok(())
        }
    }
    machine! {
        dynamic cell(k: u8 in 0..2): Blind = Blind(0);
        dynamic names: (Option<String>, Option<String>) = (Some("a".into()), None);
        dynamic lists: Vec<VecDeque<u8>> = vec![[0].into(), [].into()];
        dynamic set: HashSet<u8> = HashSet::new();
        dynamic map: BTreeMap<u8, Result<f32, ()>> = BTreeMap::new();
        dynamic sparse(name: String): u8 = 0;
        dynamic finite(name: char in ['a', 'b']): bool = false;
        rule main {
            choose which in 0..8 {
                match which {
                    0 | 1 => cell(which) := Blind(1 - cell(which).0),
                    2 => names := (names.1.clone(), names.0.clone()),
                    3 => lists := vec![lists[1].clone(), lists[0].clone()],
                    4 => set := if set.is_empty() { (0..9).collect() } else { HashSet::new() },
                    5 => map := if map.is_empty() { [(0, Ok(f32::NAN))].into() } else { BTreeMap::new() },
                    6 => sparse("x".to_string()) := 1 - sparse("x".to_string()),
                    _ => finite('b') := !finite('b'),
                }
            }
        }
    }
    let report = Explorer::new(M::new(), |_| vec![]).all_cores().check();
    assert_eq!((report.passed(), report.progress.states), (true, 256));
}
