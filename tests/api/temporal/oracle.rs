//! Random small graphs, on which fairness is decided by trying every set of edges as a loop.

use asm_runtime::asm;
use asm_runtime::explore::{Bound, Conclusion, Counterexample, Explorer, Problem, Situation, Step};
use fastrand::Rng;

asm! {
    /// Takes any edge from where it is. The edit `jump` is one more edge from each vertex.
    machine Walk {
        static exits: Vec<Vec<(u8, usize)>>;
        dynamic at: usize = 0;
        rule main { choose (label, to) in exits[at].clone() { let _ = label; at := to; } }
    }
}

const JUMP: u8 = 3;
/// The label of the step that a vertex with no exit makes.
const NOTHING: u8 = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
struct Edge {
    from: usize,
    label: u8,
    to: usize,
}

/// A set of vertices, of labels or of edges.
type Bits = u32;

fn has(set: Bits, item: impl Into<usize>) -> bool {
    set >> item.into() & 1 == 1
}

#[derive(Debug)]
struct Case {
    size: usize,
    edges: Vec<Edge>,
    starts: Bits,
    inside: Bits,
    /// Each demand: whether it is strong, and its labels.
    demands: Vec<(bool, Bits)>,
    cause: Bits,
    goal: Bits,
}

impl Case {
    fn random(random: &mut Rng) -> Self {
        let size = random.usize(2..=5);
        let mut edges: Vec<_> = (0..random.usize(size..=8))
            .map(|n| Edge { from: n % size, label: random.u8(..JUMP), to: random.usize(..size) })
            .collect();
        edges.swap_remove(random.usize(..edges.len()));
        for from in 0..size {
            if edges.iter().all(|edge| edge.from != from) {
                edges.push(Edge { from, label: NOTHING, to: from });
            }
            if random.u8(..4) == 0 {
                edges.push(Edge { from, label: JUMP, to: random.usize(..size) });
            }
        }
        Self {
            size,
            edges,
            starts: 1 | if random.bool() { 1 << random.usize(..size) } else { 0 },
            inside: if random.u8(..5) == 0 { !(1 << random.usize(..size)) } else { !0 },
            demands: (0..random.u8(..5))
                .map(|_| (random.bool(), random.u32(1..16) & random.u32(..)))
                .collect(),
            cause: random.u32(..),
            goal: 1 << random.usize(1..size) | random.u32(..) & random.u32(..) & random.u32(..),
        }
    }

    fn explorer(&self) -> Explorer<Walk> {
        let from = |at: usize| self.edges.iter().filter(move |edge| edge.from == at);
        let exits =
            |at| from(at).filter(|it| it.label < JUMP).map(|it| (it.label, it.to)).collect();
        let jump = |at| from(at).find(|edge| edge.label == JUMP).map_or(at, |edge| edge.to);
        let first = Walk::new((0..self.size).map(exits).collect());
        let jumps: Vec<_> = (0..self.size).map(jump).collect();
        let starts = (0..self.size).filter(|at| has(self.starts, *at));
        let mut explorer = Explorer::new(first.clone(), |_| vec![])
            .also_from(starts.map(|at| Walk { at, ..first.clone() }))
            .edit("jump", move |walk| walk.at = jumps[walk.at])
            .within(is_in(self.inside))
            .may_rest();
        for &(is_strong, labels) in &self.demands {
            let is_such = move |step: &Step<'_, Walk>| {
                (0..JUMP).any(|label| has(labels, label) && step.chose("label", &label))
                    || has(labels, JUMP) && step.edited("jump")
            };
            explorer = if is_strong {
                explorer.strongly_fair(is_such)
            } else {
                explorer.weakly_fair(is_such)
            };
        }
        explorer
    }

    /// The vertices that `from` leads to by `edges`, without leaving `allowed`.
    fn reach(edges: &[Edge], from: Bits, allowed: Bits) -> Bits {
        let step = |set, edge: &Edge| set | (Bits::from(has(set, edge.from)) << edge.to) & allowed;
        (0..5).fold(from & allowed, |set, _| edges.iter().fold(set, step))
    }

    /// Whether it is fair to take exactly these edges again and again.
    fn is_fair(&self, taken: &[Edge]) -> bool {
        let is_met = |&(is_strong, labels): &(bool, Bits)| {
            let counts = |edge: &Edge| has(labels, edge.label) && edge.from != edge.to;
            let is_possible =
                |at: &Edge| self.edges.iter().any(|it| it.from == at.from && counts(it));
            let is_due = if is_strong {
                taken.iter().any(is_possible)
            } else {
                taken.iter().all(is_possible)
            };
            !is_due || taken.iter().any(counts)
        };
        taken.iter().any(|edge| edge.label != JUMP) && self.demands.iter().all(is_met)
    }

    /// Whether a fair run from one of these vertices stays inside, and never meets the goal.
    fn can_avoid_goal(&self, from: Bits) -> bool {
        let reached = Self::reach(&self.edges, from, self.inside & !self.goal);
        let usable: Vec<_> =
            self.edges.iter().filter(|it| has(reached, it.from) && has(reached, it.to)).collect();
        (1..1 << usable.len()).any(|set: Bits| {
            let taken: Vec<_> =
                (0..usable.len()).filter(|n| has(set, *n)).map(|n| *usable[n]).collect();
            let touched = taken.iter().fold(0, |set, edge| set | 1 << edge.from | 1 << edge.to);
            self.is_fair(&taken)
                && taken.iter().all(|it| Self::reach(&taken, 1 << it.to, !0) == touched)
        })
    }

    /// Reads the moves from the text, and checks that they are a run of the graph.
    fn moves(&self, found: &Counterexample<Walk>) -> Vec<Edge> {
        let text = found.to_string();
        let headings = text.lines().filter(|line| line.get(4..6) == Some(". "));
        let label = |line: &str| match line.split_once("label = ") {
            Some((_, rest)) => rest[..1].parse().unwrap(),
            None if line.contains("jump") => JUMP,
            None => NOTHING,
        };
        let moves: Vec<_> = (found.states.windows(2).zip(headings))
            .map(|(pair, line)| Edge { from: pair[0].at, label: label(line), to: pair[1].at })
            .collect();
        assert!(has(self.starts, found.states[0].at) && moves.len() + 1 == found.states.len());
        assert!(moves.iter().all(|edge| self.edges.contains(edge)), "{self:?}\n{found}");
        assert_eq!(Some(found.replay().state()), found.states.last());
        moves
    }

    fn check_lasso(&self, found: &Counterexample<Walk>, is_cause: impl Fn(usize, usize) -> bool) {
        let start = found.loop_start.unwrap();
        let path: Vec<_> = found.states.iter().map(|walk| walk.at).collect();
        let is_hopeless = |n: usize| path[n..].iter().all(|at| !has(self.goal, *at));
        assert!((0..=start).any(|n| is_cause(n, path[n]) && is_hopeless(n)), "{self:?}\n{found}");
        assert_eq!(path.last(), Some(&path[start]));
        assert!(self.is_fair(&self.moves(found)[start..]), "{self:?}\n{found}");
    }
}

fn is_in(set: Bits) -> impl Fn(&Situation<'_, Walk>) -> bool + Send + Sync {
    move |now| has(set, now.state().at)
}

#[test]
fn verdicts_and_counterexamples_agree_with_brute_force() {
    let mut random = Rng::with_seed(21);
    let mut verdicts = [[0; 3]; 3];
    for _ in 0..1000 {
        let case = Case::random(&mut random);
        let reached = Case::reach(&case.edges, case.starts, case.inside);
        let leaves = Case::reach(&case.edges, case.starts, !0) != reached;
        let is_hopeless = |at: usize| {
            has(reached, at)
                && Case::reach(&case.edges, 1 << at, !0) & (case.goal | !case.inside) == 0
        };
        let goal = || is_in(case.goal);
        let trials = [
            (case.explorer().eventually("p", goal()), case.can_avoid_goal(case.starts)),
            (
                case.explorer().leads_to("p", is_in(case.cause), goal()),
                case.can_avoid_goal(reached & case.cause),
            ),
            (case.explorer().always_possible("p", goal()), (0..case.size).any(is_hopeless)),
        ];
        for ((explorer, is_false), counts) in trials.into_iter().zip(&mut verdicts) {
            let report = explorer.check();
            let verdict = match &report.conclusion {
                Conclusion::Counterexample(_) if is_false => 0,
                Conclusion::Incomplete(Bound::Within) if !is_false && leaves => 1,
                Conclusion::Passed if !is_false && !leaves => 2,
                _ => panic!("{case:?}\n{report}"),
            };
            counts[verdict] += 1;
            assert_eq!(report.progress.states, reached.count_ones() as usize);
            let Some(found) = report.counterexample() else { continue };
            match found.problem {
                Problem::Eventually(_) => case.check_lasso(found, |position, _| position == 0),
                Problem::LeadsTo(_) => case.check_lasso(found, |_, at| has(case.cause, at)),
                _ => assert!(is_hopeless(
                    case.moves(found).last().map_or(found.states[0].at, |it| it.to)
                )),
            }
        }
    }
    assert!(verdicts.iter().flatten().all(|count| *count > 30), "{verdicts:?}");
}

#[test]
fn a_search_that_is_cut_short_gives_a_true_counterexample_or_none() {
    let mut random = Rng::with_seed(22);
    for _ in 0..400 {
        let case = Case { inside: !0, ..Case::random(&mut random) };
        let explorer = case.explorer().eventually("p", is_in(case.goal));
        let limit = random.usize(1..4);
        let report =
            if random.bool() { explorer.max_states(limit) } else { explorer.max_depth(limit) }
                .check();
        match report.counterexample() {
            Some(found) => case.check_lasso(found, |position, _| position == 0),
            None => assert!(!report.passed() || !case.can_avoid_goal(case.starts), "{case:?}"),
        }
    }
}
