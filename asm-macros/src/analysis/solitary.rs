//! The changes of a parallel statement that no other can disturb, so that each can be made in place.

use std::collections::BTreeMap;

use crate::model::{Change, Rule, Step, SymbolId};
use crate::tokens::canonical_text;

/// A rule that changes a symbol, and the branches that lead to it.
struct Site<'a> {
    /// `None` for a rule that cannot wait.
    change: Option<&'a Change>,
    branches: Vec<(&'a Rule, usize)>,
}

/// For each symbol of which all changes are such, those that are worth it.
pub fn solitary_changes(rule: &Rule) -> Vec<&Change> {
    let mut by_symbol = BTreeMap::new();
    collect(rule, (&mut Vec::new(), false), &mut by_symbol);
    let are_apart = |sites: &Vec<Site>| {
        let with_earlier = |(at, site): (usize, &Site)| {
            site.change.is_some() && sites[..at].iter().all(|other| site.is_apart_from(other))
        };
        sites.iter().enumerate().all(with_earlier)
    };
    let changes = by_symbol.into_values().filter(are_apart).flatten().filter_map(|it| it.change);
    // The draft of a whole value is no more than that value.
    changes.filter(|it| !it.path.is_empty() || it.standard_method().is_some()).collect()
}

fn collect<'a>(
    rule: &'a Rule,
    (branches, is_in_loop): (&mut Vec<(&'a Rule, usize)>, bool),
    sites: &mut BTreeMap<SymbolId, Vec<Site<'a>>>,
) {
    let mut add = |symbol, change| {
        sites.entry(symbol).or_default().push(Site { change, branches: branches.clone() });
    };
    match rule {
        Rule::Change(change) => {
            let can_wait = !is_in_loop && change.claimed_steps() == change.path.len();
            add(change.location.symbol, can_wait.then_some(&**change));
        }
        Rule::Update { location, .. } => add(location.symbol, None),
        Rule::Seq(sequence) => return sequence.symbols.iter().for_each(|id| add(*id, None)),
        _ => {}
    }
    let is_in_loop = is_in_loop || matches!(rule, Rule::Forall { .. });
    let forks = matches!(rule, Rule::If { .. } | Rule::Match { .. } | Rule::Choose(_));
    for (index, subrule) in rule.subrules().into_iter().enumerate() {
        let outer = branches.len();
        branches.extend(forks.then_some((rule, index)));
        collect(subrule, (branches, is_in_loop), sites);
        branches.truncate(outer);
    }
}

impl Site<'_> {
    fn is_apart_from(&self, other: &Self) -> bool {
        let mut branches = self.branches.iter().zip(&other.branches);
        let excludes = branches.any(|(a, b)| std::ptr::eq(a.0, b.0) && a.1 != b.1);
        let Some((a, b)) = self.change.zip(other.change) else { return false };
        let [ours, theirs] = [a, b].map(fields);
        let forks = ours.iter().zip(&theirs).find(|(a, b)| a != b);
        let appends = |it: &Change| {
            it.standard_method().filter(|name| ["push", "push_back", "push_str"].contains(&&**name))
        };
        excludes
            || matches!(forks, Some((Some(_), Some(_))))
            || ours == theirs && appends(a).is_some() && appends(b).is_some()
    }
}

/// The name of each step that is a field. A `*` may be written or left to Rust.
fn fields(change: &Change) -> Vec<Option<String>> {
    let name = |step: &Step| match step {
        Step::Field(member) => Some(canonical_text(member)),
        _ => None,
    };
    change.path.iter().filter(|step| !matches!(step, Step::Deref)).map(name).collect()
}
