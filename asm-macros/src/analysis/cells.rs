//! What a `seq` does with the single locations of a table.

use proc_macro2::Span;
use quote::format_ident;

use crate::model::{Kind, Location, Program, Rule, Sequence, Shape, SymbolId, Term, Use};

/// Whether its own statements use the table, and only by its keys. It then needs no copy of the whole.
pub fn uses_by_key(program: &Program, sequence: &Sequence, table: SymbolId) -> bool {
    let is_in_other_rules = |rule: &Rule| match rule {
        Rule::Par(symbols, _) if symbols.contains(&table) => true,
        Rule::Par(..) | Rule::Seq(_) => {
            rule.all_terms().iter().any(|it| program.symbols_read(it).contains(&table))
        }
        _ => false,
    };
    program.symbols[table].is_table()
        && !sequence.body.has(&is_in_other_rules)
        && !reads_whole(program, sequence.body.all_terms(), table)
}

fn reads_whole<'t>(program: &'t Program, terms: Vec<&'t Term>, table: SymbolId) -> bool {
    program.with_nodes(terms).into_iter().any(|term| match &term.kind {
        Kind::Read(location) => location.symbol == table && location.key.is_empty(),
        Kind::Call(call) if program.symbols_read(term).contains(&table) => {
            reads_whole(program, vec![&program.functions[call.function].body], table)
        }
        _ => false,
    })
}

/// Sets the [`Sequence::keys`] in `main`.
pub fn find_keys(program: &mut Program) {
    fn visit(program: &Program, rule: &mut Rule, is_in_loop: bool) {
        let is_in_loop = is_in_loop || matches!(rule, Rule::Forall { .. });
        match rule {
            Rule::Seq(sequence) if is_in_loop => {
                let key = |id: &SymbolId| (*id, changed_key(program, sequence, *id));
                sequence.keys = sequence.symbols.iter().map(key).collect();
            }
            Rule::Seq(_) => {}
            _ => rule.subrules_mut().into_iter().for_each(|rule| visit(program, rule, is_in_loop)),
        }
    }
    let mut main = std::mem::replace(&mut program.main, Rule::SKIP);
    visit(program, &mut main, false);
    program.main = main;
}

/// A key that stands for every location of the table which it may change. An argument is a variable or a
/// literal if all of them have that one.
fn changed_key(program: &Program, sequence: &Sequence, table: SymbolId) -> Vec<Term> {
    if !uses_by_key(program, sequence, table) {
        return Vec::new();
    }
    let unknown = Term::atom(format_ident!("__in_seq_{}", sequence.scope), Span::call_site());
    let arguments = common_arguments(program, sequence, table).into_iter();
    arguments.map(|argument| argument.unwrap_or(&unknown).clone()).collect()
}

/// Whether it changes one location of the table at most, given that it [`uses_by_key`].
pub fn changes_one_location(program: &Program, sequence: &Sequence, table: SymbolId) -> bool {
    common_arguments(program, sequence, table).iter().all(Option::is_some)
}

/// Each argument that all its changes of the table have, and that cannot change within it.
fn common_arguments<'a>(
    program: &'a Program,
    sequence: &'a Sequence,
    table: SymbolId,
) -> Vec<Option<&'a Term>> {
    let terms = program.with_nodes(sequence.body.all_terms());
    let places = terms.into_iter().flat_map(changeable_places);
    let locations: Vec<&Location> = places
        .filter_map(|place| match &place.root().kind {
            Kind::Read(location) if location.symbol == table => Some(location),
            _ => None,
        })
        .collect();
    let common = |position: usize| {
        let term = &locations.first()?.key[position];
        let is_fixed = match &term.untyped().kind {
            Kind::Bound { .. } => {
                term.facts.local.is_none()
                    && term.facts.scopes.last().is_some_and(|scope| *scope < sequence.scope)
            }
            Kind::Rust { tokens, shape: Shape::Atom, .. } => {
                syn::parse2::<syn::Lit>(tokens.clone()).is_ok()
            }
            _ => false,
        };
        let is_common = |it: &&Location| it.key[position].fingerprint() == term.fingerprint();
        (is_fixed && locations.iter().all(is_common)).then_some(term)
    };
    (0..program.symbols[table].parameters.len()).map(common).collect()
}

/// Its operands that it changes, or may.
fn changeable_places(term: &Term) -> Vec<&Term> {
    let mut places = term.changed_places();
    match &term.kind {
        Kind::Invocation(call) => places.push(&call.receiver),
        Kind::Rust { operands, .. } => {
            let lent = operands.iter().filter(|it| matches!(it.0, Use::Receiver | Use::Unknown));
            places.extend(lent.map(|(.., place)| place));
        }
        _ => {}
    }
    places
}
