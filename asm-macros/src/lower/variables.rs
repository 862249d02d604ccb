//! The variables of a process, and how each could be stored.

use std::collections::BTreeMap;

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Expr, Pat, RangeLimits, Type, parse_quote};

use super::inference::{item_type, parts_of};
use super::patterns::{self, Pattern};
use super::scope::Bound;
use super::typing::{typed, with_type};
use super::{Lowering, Meaning};
use crate::model::{
    Access, InScope, Kind, ProcessId, Reach, Reason, Rule, Shape, Storage, Term, Use, Variable,
};
use crate::std_methods::{self, Fact};
use crate::syntax::{self, DeclarationKind, EARLIER, ITEMS, Items, VALUE, unwrap};
use crate::tokens::{generated_at, idents, name_of};
use crate::types::{borrows, name_of_type};

const LAZY_CHANGE: &str = "a `for` that pauses takes all its items at once, so this change would be made \
    for those that it never reaches; write `while let Some(item) = ..`";

/// Our own variables differ only in their numbers, which an edit elsewhere may shift.
fn stem(name: &str) -> &str {
    match name {
        _ if name.starts_with(VALUE) => "(value)",
        _ if name.starts_with(ITEMS) => "(items)",
        _ if name.starts_with(EARLIER) => "(earlier)",
        _ => name,
    }
}

impl<'a> Lowering<'a> {
    fn syntax_of(&self, process: ProcessId) -> Option<&'a syntax::Process> {
        match &self.declarations[self.program.processes.list[process].declaration].kind {
            DeclarationKind::Process(process) => Some(process),
            _ => None,
        }
    }

    pub fn process_variable(&self, term: &Term) -> Option<usize> {
        let Kind::Bound { name, .. } = &term.untyped().kind else { return None };
        self.program.processes.index_of(name)
    }

    pub fn in_scope(&self) -> InScope {
        let Some(inside) = self.inside else { return InScope::default() };
        let process = name_of(&self.program.processes.list[inside.process].name);
        let mut counts = BTreeMap::<_, usize>::new();
        self.bindings.iter().for_each(|it| *counts.entry(stem(&it.name)).or_default() += 1);
        let namesakes = counts.into_iter().filter(|(_, count)| *count > 1);
        let variables = self.bindings.iter().filter_map(|binding| match &binding.bound {
            Bound::Term(term) => self.process_variable(term),
            _ => None,
        });
        InScope {
            variables: variables.collect(),
            namesakes: namesakes
                .map(|(stem, count)| (format!("{process}.{stem}"), count))
                .collect(),
        }
    }

    fn variable_named(&self, name: &Expr) -> Option<usize> {
        let binding = self.binding_of(syntax::plain_name(unwrap(name))?)?;
        let Bound::Term(term) = &self.bindings[binding].bound else { return None };
        self.process_variable(term)
    }

    pub fn note_given_away(&mut self, argument: &Expr) {
        if let Some(index) = self.variable_named(argument) {
            self.program.processes.variables[index].is_given_away = true;
        }
    }

    /// The variables from which a value seems to borrow. That decides only where they are kept.
    pub fn borrowed_variables(&self, value: &Expr) -> Vec<usize> {
        let borrowed = match unwrap(value) {
            Expr::Reference(reference) => &*reference.expr,
            Expr::MethodCall(call) if std_methods::seems_to_borrow(call) => value,
            Expr::Tuple(syn::ExprTuple { elems: parts, .. })
            | Expr::Call(syn::ExprCall { args: parts, .. }) => {
                return parts.iter().flat_map(|part| self.borrowed_variables(part)).collect();
            }
            _ => return Vec::new(),
        };
        Vec::from_iter(self.variable_named(syntax::start_of(borrowed)))
    }

    pub fn note_move(&mut self, root: &Term) {
        if let Some(index) = self.process_variable(root) {
            self.program.processes.variables[index].may_move = true;
        }
    }

    /// Notes the variables of a pattern that matches `source`, before they come into scope.
    pub fn declare_variables(
        &mut self,
        written: &Pat,
        pattern: &Pattern,
        source: &Term,
        has_guard: bool,
    ) {
        let Some(inside) = self.inside.filter(|_| self.is_in_process()) else { return };
        let processes = &self.program.processes;
        let types = source.facts.ty.as_deref().map(|ty| parts_of(written, ty)).unwrap_or_default();
        // A guard may have rejected the first alternative that matches.
        let is_repeatable = !(patterns::borrows(written)
            || has_guard && crate::tokens::canonical_text(written).contains('|'));
        let whole = self.process_variable(source).map(|index| &processes.variables[index]);
        let whole = whole.filter(|it| {
            is_repeatable && !it.is_mutable && !matches!(it.storage, Storage::Untyped)
        });
        let is_item = crate::tokens::canonical_text(written).starts_with("__asm::Some")
            || whole.is_some_and(|whole| whole.is_item);
        let whole = whole.map(|whole| whole.renamed.clone());
        let process = name_of(&processes.list[inside.process].name);
        let origins = self.syntax_of(inside.process).map(|process| &process.origins);
        for patterns::Variable { written, renamed, is_mutable, .. } in &pattern.variables {
            let storage = match (types.iter().find(|(name, _)| name == written), &whole) {
                (Some((_, ty)), _) => Storage::Typed(ty.clone().into()),
                (None, Some(whole)) if !is_mutable => {
                    Storage::PartOf { whole: whole.clone(), pattern: pattern.tokens.clone() }
                }
                _ => Storage::Untyped,
            };
            let text = name_of(written);
            let name = format!("{process}.{}", stem(&text));
            let shadows = self.bindings.iter().filter(|it| stem(&it.name) == stem(&text)).count();
            let written = written.clone();
            let renamed = renamed.clone();
            let is_mutable = *is_mutable;
            self.program.processes.declare(Variable {
                renamed,
                written,
                name,
                shadows,
                process: inside.process,
                origins: origins
                    .and_then(|origins| origins.get(&text))
                    .cloned()
                    .unwrap_or_default(),
                is_given_away: false,
                is_borrowed_by_block: false,
                storage,
                is_mutable,
                may_move: false,
                is_item,
            });
        }
    }

    /// Gives the term a variable before `lower` matches it, if a part that the patterns bind could
    /// otherwise not be stored.
    pub fn held<'p>(
        &mut self,
        term: Term,
        mut patterns: impl Iterator<Item = &'p Pat>,
        lower: impl FnOnce(&mut Self, Term) -> Rule,
    ) -> Rule {
        let process =
            self.inside.filter(|_| self.is_in_process()).and_then(|it| self.syntax_of(it.process));
        let pauses = process.is_some_and(|process| process.pauses);
        let is_held = self
            .process_variable(&term)
            .is_some_and(|it| !self.program.processes.variables[it].is_mutable);
        let hides_a_type = |ty| {
            patterns.any(|it| parts_of(it, ty).len() < patterns::variables(&mut it.clone()).len())
        };
        if !pauses || is_held || !term.facts.ty.as_deref().is_some_and(hides_a_type) {
            return lower(self, term);
        }
        let whole = format_ident!("{VALUE}0", span = generated_at(term.span));
        let arm = self.arm(&term, &parse_quote!(#whole), [].iter(), |this| {
            let whole = this.term(&parse_quote!(#whole));
            lower(this, whole)
        });
        Rule::Match { term, arms: vec![arm] }
    }

    /// The variable in which a `for` that pauses keeps its place.
    pub fn items(
        &mut self,
        (name, sort, is_left_early): (&Ident, Items, bool),
        written: Option<&Type>,
        range: &Expr,
        rest: impl FnOnce(&mut Self) -> Rule,
    ) -> Rule {
        let at = generated_at(range.span());
        let [first, last] = [0, 1].map(Term::hole);
        let (operands, item) = match (sort, unwrap(range)) {
            (Items::Range | Items::Inclusive | Items::From, Expr::Range(range)) => {
                let ends: Vec<_> =
                    range.start.iter().chain(&range.end).map(|end| self.term(end)).collect();
                let known = ends.iter().find_map(|end| end.facts.ty.as_deref().cloned());
                (ends, known)
            }
            _ => {
                let keys = self.keys(range);
                let known = self.key_type(range);
                let term = keys.unwrap_or_else(|| self.term(range));
                let known = known.or_else(|| item_type(range, &term));
                let term = if is_left_early { self.without_lazy_changes(term) } else { term };
                (vec![term], known)
            }
        };
        let item = written.map(without_references).or(item);
        // An edit that makes the body use its item, or stop using it, then changes nothing that is stored.
        let is_span = matches!(
            unwrap(range),
            Expr::Range(syn::ExprRange {
                start: Some(_),
                limits: RangeLimits::HalfOpen(_),
                end: Some(_),
                ..
            })
        );
        let counted = item.clone().filter(|_| sort == Items::Count && is_span);
        if sort == Items::List && lends_items(range) {
            self.errors.over(range, "a `for` that pauses stores copies of its items, so it cannot change them; loop over indices or keys");
        }
        if sort == Items::List && is_endless(range) {
            self.errors.over(range, "a `for` that pauses stores its remaining items, and these have no end; count in a `loop`");
        }
        let (tokens, ty): (_, Option<Type>) = match sort {
            Items::Count => match counted {
                Some(item) => (quote!(#first), Some(parse_quote!(__asm::Range<#item>))),
                None => (
                    quote_spanned!(at=> __asm::repeats(#first)),
                    Some(parse_quote!(__asm::Repeats)),
                ),
            },
            Items::Range => (
                quote_spanned!(at=> #first..#last),
                item.map(|item| parse_quote!(__asm::Range<#item>)),
            ),
            Items::Inclusive => (
                quote_spanned!(at=> __asm::Some((#first, #last))),
                item.map(|item| parse_quote!(__asm::Option<(#item, #item)>)),
            ),
            Items::From => (quote!(#first), item),
            Items::List => {
                let own = item
                    .as_ref()
                    .map_or(quote!(__item), |item| owned(item, &format_ident!("__item")));
                (
                    quote_spanned!(at=> __asm::remaining(#first, |__item| #own)),
                    item.map(|item| parse_quote!(__asm::VecDeque<#item>)),
                )
            }
        };
        let items = Term::rust(
            tokens,
            operands.into_iter().map(|it| (Use::Value, it)),
            Shape::Other,
            range.span(),
        );
        self.variable_of(&parse_quote!(mut #name), ty.iter().fold(items, typed), rest)
    }

    /// A `for` that pauses takes all items at once. If it is left early, that must have changed nothing.
    fn without_lazy_changes(&mut self, range: Term) -> Term {
        let mut lenders = Vec::new();
        let mut open = vec![&range];
        while let Some(term) = open.pop() {
            if let Kind::Invocation(call) = &term.kind {
                let drains = std_methods::has(&call.call.written.method.to_string(), Fact::Drains);
                let is_plain_place = call.receiver.owner().is_some() && call.receiver.is_pure();
                lenders.extend((is_plain_place && !drains).then(|| call.receiver.clone()));
            }
            lenders.extend(
                term.changed_places()
                    .into_iter()
                    .filter(|it| it.owner().is_some() && it.is_pure())
                    .cloned(),
            );
            for (operand, reach) in term.operands() {
                if reach != Reach::Closure {
                    open.push(operand);
                } else if self
                    .program
                    .accesses([operand])
                    .iter()
                    .any(|(_, access)| *access == Access::Change)
                {
                    self.errors.at(operand.span, LAZY_CHANGE);
                } else {
                    self.forbid_calls(operand, Reason::InClosure);
                }
            }
        }
        if lenders.is_empty() {
            return range;
        }
        // `rustc` refuses these borrows if the iterator still has one of the places.
        let span = range.span;
        let [items, lent] = [0..1, 1..lenders.len() + 1].map(|holes| holes.map(Term::hole));
        let tokens =
            quote!(match #(#items)* { __items => { if false { let _ = (#(&#lent,)*); } __items } });
        let lenders = lenders.into_iter().map(|place| (Use::Place, place));
        Term::rust(tokens, [(Use::Value, range)].into_iter().chain(lenders), Shape::Other, span)
    }

    /// For a `choose`, whose items may be references.
    pub fn owned_item_type(&self, range: &Expr, term: &Term) -> Option<Type> {
        let lends = |word: Ident| std_methods::has(&word.to_string(), Fact::BorrowsItems);
        let text = crate::tokens::canonical_text(range);
        let is_owned = !text.contains('&') && !idents(range).any(lends)
            || text.ends_with(".cloned()")
            || text.ends_with(".copied()");
        (self.is_in_process() && is_owned)
            .then(|| self.key_type(range).or_else(|| item_type(range, term)))
            .flatten()
    }

    /// That of a sparse table which `range` names.
    fn key_type(&self, range: &Expr) -> Option<Type> {
        let name =
            syntax::plain_name(unwrap(range)).filter(|name| self.binding_of(name).is_none())?;
        let (Meaning::Symbol(id), _) = self.vocabulary.get(&name_of(name))? else { return None };
        match &self.program.symbols[*id].parameters[..] {
            [] => None,
            [key] => Some(key.ty.clone()),
            keys => {
                let types = keys.iter().map(|key| &key.ty);
                Some(parse_quote!((#(#types),*)))
            }
        }
    }

    /// A variable that begins as `0` or `Ok(())` has the type of what it is given later.
    pub fn learn_type(&mut self, target: &Term, value: &Term) {
        let (Some(index), Some(ty)) = (self.process_variable(target), &value.facts.ty) else {
            return;
        };
        let may_be_coerced = borrows(ty)
            || matches!(name_of_type(ty).as_deref(), Some("Box" | "Rc" | "Arc" | "Pin"));
        let storage = &mut self.program.processes.variables[index].storage;
        if matches!(storage, Storage::Untyped) && !may_be_coerced {
            *storage = Storage::Typed((**ty).clone().into());
        }
    }

    /// What is known of a variable's type, for the terms that use it.
    pub fn with_own_type(&self, term: Term) -> Term {
        match self
            .process_variable(&term)
            .map(|index| &self.program.processes.variables[index].storage)
        {
            Some(Storage::Typed(ty)) => {
                let mut term = with_type(term, Some(ty));
                term.facts.is_message = matches!(&**ty, Type::Tuple(unit) if unit.elems.is_empty());
                term
            }
            _ => term,
        }
    }
}

/// An expression that makes a value of the type from an item, whose parts may be references.
fn owned(ty: &Type, item: &Ident) -> TokenStream {
    match ty {
        Type::Tuple(tuple) if !tuple.elems.is_empty() => {
            let names: Vec<_> =
                (0..tuple.elems.len()).map(|index| format_ident!("{item}_{index}")).collect();
            let parts = tuple.elems.iter().zip(&names).map(|(ty, name)| owned(ty, name));
            quote!({ let (#(#names,)*) = #item; (#(#parts,)*) })
        }
        _ => quote!(__asm::key::<#ty, _>(&#item).taken(#item)),
    }
}

fn without_references(ty: &Type) -> Type {
    match ty {
        Type::Reference(reference)
            if reference.lifetime.is_none()
                && crate::tokens::canonical_text(&reference.elem) != "str" =>
        {
            without_references(&reference.elem)
        }
        Type::Tuple(tuple) => {
            let parts = tuple.elems.iter().map(without_references);
            parse_quote!((#(#parts,)*))
        }
        _ => ty.clone(),
    }
}

fn lends_items(range: &Expr) -> bool {
    match unwrap(range) {
        Expr::Reference(reference) => reference.mutability.is_some(),
        Expr::MethodCall(call) => {
            let has = |fact| std_methods::has(&call.method.to_string(), fact);
            has(Fact::LendsItems) || has(Fact::KeepsItems) && lends_items(&call.receiver)
        }
        _ => false,
    }
}

fn is_endless(range: &Expr) -> bool {
    match unwrap(range) {
        Expr::Range(range) => range.end.is_none(),
        Expr::MethodCall(call) if call.method == "cycle" => true,
        Expr::MethodCall(call) => {
            std_methods::has(&call.method.to_string(), Fact::StaysEndless)
                && is_endless(&call.receiver)
        }
        _ => false,
    }
}
