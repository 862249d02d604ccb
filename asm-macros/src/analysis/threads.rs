//! What the threads of a parallel `forall` share, and what each instance has to itself.

use std::collections::{BTreeMap, HashSet};

use super::rows::{is_fixed, shifted};
use super::{Analysis, Overlap, Storage, Strategy};
use crate::model::{Binder, Kind, Location, NodeId, Program, Rule, ScopeId, Step, SymbolId, Term};
use crate::types::name_of_type;

/// A symbol of which each instance writes only cells of its own, and those in the order of the instances.
#[derive(Clone)]
pub struct Slab {
    /// Its key is cut off after the loop's variable. For a list, that key is the index.
    pub prefix: Location,
    pub sort: SlabSort,
}

#[derive(Clone, Copy, PartialEq)]
pub enum SlabSort {
    /// A dense table that is updated along rows.
    Rows,
    /// A dense table whose cells are changed.
    Cells,
    /// A `Vec` whose elements are changed.
    List,
}

/// The nodes from outside a parallel loop that it uses, directly or through others.
pub fn threaded_nodes(program: &Program) -> HashSet<NodeId> {
    let mut nodes = HashSet::new();
    let mut rules = vec![&program.main];
    while let Some(rule) = rules.pop() {
        rules.extend(rule.subrules());
        let Rule::Forall { over, body } = rule else { continue };
        if program.threaded.contains_key(&over.scope) {
            let used =
                program.with_nodes(body.all_terms()).into_iter().filter_map(|term| {
                    match term.kind {
                        Kind::Shared(node) => Some(node),
                        _ => None,
                    }
                });
            nodes.extend(
                used.filter(|node| program.nodes[*node].facts.scopes.last() < Some(&over.scope)),
            );
        }
    }
    nodes
}

impl Analysis {
    pub fn slabs(&self, program: &Program, over: &Binder, body: &Rule) -> Vec<Slab> {
        let mut sites = BTreeMap::<SymbolId, Vec<Option<Slab>>>::new();
        let mut rules = vec![(body, over.scope)];
        while let Some((rule, innermost)) = rules.pop().filter(|_| over.has_two_ends) {
            let innermost =
                if let Rule::Forall { over, .. } = rule { over.scope } else { innermost };
            rules.extend(rule.subrules().into_iter().map(|rule| (rule, innermost)));
            let symbol = match rule {
                Rule::Update { location, .. } => location.symbol,
                Rule::Change(change) => change.location.symbol,
                _ => continue,
            };
            sites.entry(symbol).or_default().push(self.slab(program, over, rule, innermost));
        }
        let common = |sites: Vec<Option<Slab>>| {
            let mut slabs: Vec<_> = sites.into_iter().collect::<Option<_>>()?;
            let last = slabs.pop()?;
            let is_alike = |slab: &Slab| slab.prefix.fingerprint() == last.prefix.fingerprint();
            slabs.iter().all(is_alike).then_some(last)
        };
        sites.into_values().filter_map(common).collect()
    }

    /// The slab that one update or change needs. `innermost` is the loop around it.
    fn slab(
        &self,
        program: &Program,
        over: &Binder,
        rule: &Rule,
        innermost: ScopeId,
    ) -> Option<Slab> {
        let (location, selectors, sort) = match rule {
            Rule::Update { location, .. } => {
                self.rows.get(&innermost)?.iter().find(|row| row.symbol == location.symbol)?;
                (location, location.key.iter().collect(), SlabSort::Rows)
            }
            Rule::Change(change) if change.is_sum_or_set() => {
                let id = change.location.symbol;
                let symbol = &program.symbols[id];
                let neighbours = self.changes.neighbours(change);
                let is_claimed =
                    neighbours.overlap == Overlap::Unknown && neighbours.if_plain.is_none();
                let is_list = name_of_type(&symbol.ty).is_some_and(|name| name == "Vec")
                    && matches!(change.path.first(), Some(Step::Index(..)))
                    && self.changes.symbols[&id] == Strategy::Listed;
                let sort = match self.updates.storage[&id] {
                    _ if is_claimed || change.claimed_steps() < change.path.len() => return None,
                    Storage::CellDrafts if symbol.is_dense() => SlabSort::Cells,
                    Storage::Scalar if is_list => SlabSort::List,
                    _ => return None,
                };
                let count =
                    if sort == SlabSort::List { usize::MAX } else { change.location.key.len() };
                (
                    &change.location,
                    change.selectors().into_iter().take(count).collect::<Vec<_>>(),
                    sort,
                )
            }
            _ => return None,
        };
        let fixed =
            selectors.iter().take_while(|term| sort != SlabSort::List && is_fixed(term, over));
        let mut key: Vec<Term> = fixed.map(|term| (*term).clone()).collect();
        key.push(shifted(program, over, selectors.get(key.len())?)?);
        // An instance that writes one cell of its row does not pay for a copy of that row.
        let moves = |term: &&Term| term.facts.scopes.last() > Some(&over.scope);
        let covers = selectors[key.len()..].iter().all(moves);
        covers.then(|| Slab { prefix: Location { key, ..location.clone() }, sort })
    }
}
