//! The loops that write a dense table along a row: each instance has the cell after the last one's.

use std::collections::{BTreeMap, HashMap};

use syn::BinOp;

use crate::model::{Binder, Kind, Location, Program, Rule, ScopeId, SymbolId, Term};

/// For each such loop, the location that it writes in each table. It uses no name from inside the loop
/// but the loop's variable.
pub type Rows = HashMap<ScopeId, Vec<Location>>;

pub fn rows(program: &Program) -> Rows {
    let mut rows = Rows::new();
    let mut rules = vec![&program.main];
    while let Some(rule) = rules.pop() {
        rules.extend(rule.subrules().into_iter().filter(|_| !matches!(rule, Rule::Seq(_))));
        let Rule::Forall { over, body } = rule else { continue };
        if !over.has_two_ends
            || rule.asks()
            || rule.chooses()
            || rule.has(&|it| matches!(it, Rule::Seq(_)))
        {
            continue;
        }
        let mut tables = BTreeMap::new();
        collect(body, true, &mut tables);
        let along = |sites: Vec<Option<&Location>>| {
            let mut sites = sites.into_iter().map(|site| along_row(program, over, site?));
            let first = sites.next()??;
            sites
                .all(|it| it.is_some_and(|it| it.fingerprint() == first.fingerprint()))
                .then_some(first)
        };
        let found: Vec<_> = tables.into_values().filter_map(along).collect();
        rows.extend((!found.is_empty()).then_some((over.scope, found)));
    }
    rows
}

/// A site in an inner loop is `None`.
fn collect<'a>(
    rule: &'a Rule,
    is_direct: bool,
    tables: &mut BTreeMap<SymbolId, Vec<Option<&'a Location>>>,
) {
    if let Rule::Update { location, .. } = rule {
        tables.entry(location.symbol).or_default().push(is_direct.then_some(location));
    }
    let is_direct = is_direct && !matches!(rule, Rule::Forall { .. });
    rule.subrules().into_iter().for_each(|rule| collect(rule, is_direct, tables));
}

fn along_row(program: &Program, over: &Binder, location: &Location) -> Option<Location> {
    let (last, others) =
        location.key.split_last().filter(|_| program.symbols[location.symbol].is_dense())?;
    let mut key = others
        .iter()
        .map(|term| is_fixed(term, over).then(|| term.clone()))
        .collect::<Option<Vec<_>>>()?;
    key.push(shifted(program, over, last)?);
    Some(Location { key, ..location.clone() })
}

pub(super) fn is_fixed(term: &Term, over: &Binder) -> bool {
    term.facts.is_harmless
        && term.facts.is_primitive
        && term.facts.scopes.iter().all(|scope| *scope < over.scope)
}

/// The term without its abbreviations, if it is the loop's variable plus or minus something fixed.
pub(super) fn shifted(program: &Program, over: &Binder, term: &Term) -> Option<Term> {
    let shifted = |term| shifted(program, over, term);
    let kind = match &term.kind {
        Kind::Bound { .. } if term.facts.scopes.last() == Some(&over.scope) => term.kind.clone(),
        Kind::Shared(node) => return shifted(&program.nodes[*node]),
        Kind::Typed(inner, ty) => Kind::Typed(shifted(inner)?.into(), ty.clone()),
        Kind::Arithmetic(op, operands) => match (op, &**operands) {
            (BinOp::Add(_) | BinOp::Sub(_), [moving, fixed]) if is_fixed(fixed, over) => {
                Kind::Arithmetic(*op, [shifted(moving)?, fixed.clone()].into())
            }
            (BinOp::Add(_), [fixed, moving]) if is_fixed(fixed, over) => {
                Kind::Arithmetic(*op, [fixed.clone(), shifted(moving)?].into())
            }
            _ => return None,
        },
        _ => return None,
    };
    Some(Term { kind, span: term.span, facts: term.facts.clone() })
}
