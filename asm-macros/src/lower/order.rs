//! The operands that a statement evaluates out of Rust's order.
//!
//! One may stay behind a pause, the arguments of a query go first, and those of a rule stand for their
//! terms. Each is made to give Rust's result, or else is refused.

use proc_macro2::{Ident, TokenStream};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Expr, ExprCall, parse_quote, parse_quote_spanned};

use super::Lowering;
use super::scope::{Binding, Bound};
use super::typing::{typed, with_type};
use crate::model::{Access, Accesses, Kind, Owner, Reach, Reason, Rule, Shape, Term, Use, WatchId};
use crate::syntax::{plain_name, unwrap};
use crate::tokens::{generated_at, idents, is_punct, leaves};
use crate::types::{is_collection, is_primitive};

const BESIDE_QUERY: &str = "the arguments of a query are evaluated first, and an earlier operand uses what \
    they change, or the reverse; name the operands first, each with a `let`";

fn elements(list: &Expr) -> Vec<&Expr> {
    match list {
        Expr::Array(syn::ExprArray { elems, .. }) | Expr::Tuple(syn::ExprTuple { elems, .. }) => {
            elems.iter().collect()
        }
        _ => Vec::new(),
    }
}

/// The queries in a term, and the terms around them that hold none.
fn split<'t>(term: &'t Term, queries: &mut Vec<&'t Term>, others: &mut Vec<&'t Term>) {
    match &term.kind {
        _ if !term.asks() => others.push(term),
        Kind::Ask(_) | Kind::Shared(_) => queries.push(term),
        _ => term.operands().into_iter().for_each(|(operand, _)| split(operand, queries, others)),
    }
}

impl Lowering<'_> {
    fn new_watch(&mut self) -> WatchId {
        let watch = self.fresh_number();
        self.statements.watches.push(watch);
        watch
    }

    /// `if` any watched call is a change, `Some(value)`.
    fn if_changed(&self, watch: WatchId, value: Term) -> Term {
        let span = value.span;
        let tag = Term::watch(watch);
        let hole = Term::hole(0);
        let tokens = quote!(if __asm::is_change(#tag) { __asm::Some(#hole) } else { __asm::None });
        let operands = vec![(Use::Value, Reach::Nested, value)];
        Term::new(Kind::Rust { tokens, operands, shape: Shape::Other }, span)
    }

    /// A copy of a variable, for an operand that stays behind a method which may change the variable.
    pub fn earlier(
        &mut self,
        (copy, variable): (&Ident, &Ident),
        are_reads: bool,
        rest: impl FnOnce(&mut Self) -> Rule,
    ) -> Rule {
        let term = self.binding_of(variable).and_then(|_| self.name(variable));
        let index = term.as_ref().and_then(|term| self.process_variable(term));
        let is_mutable =
            index.is_some_and(|index| self.program.processes.variables[index].is_mutable);
        let known =
            term.filter(|_| is_mutable).and_then(|term| Some((term.facts.ty.clone()?, term)));
        let Some((ty, term)) =
            known.filter(|(ty, _)| !(are_reads && (is_collection(ty) || is_primitive(ty))))
        else {
            return rest(self);
        };
        let watch = self.new_watch();
        self.statements.watching.push((term.owner(), watch));
        let option = parse_quote!(__asm::Option<#ty>);
        let value = with_type(self.if_changed(watch, term), Some(&option));
        let rule = self.variable_of(&parse_quote!(#copy), typed(value, &option), rest);
        self.statements.watching.retain(|(_, own)| *own != watch);
        rule
    }

    /// See [`crate::syntax::LEFT_BEHIND`].
    pub fn left_behind(&mut self, marker: &ExprCall) -> Option<Term> {
        let [operand, unchanging, copies] = marker.args.iter().collect::<Vec<_>>()[..] else {
            return None;
        };
        let unchanging: Vec<_> = elements(unchanging)
            .into_iter()
            .filter_map(|name| self.owner_named(plain_name(name)?))
            .collect();
        let term = self.scoped(|this| {
            for pair in elements(copies) {
                if let [Some(variable), Some(copy)] =
                    elements(pair).into_iter().map(plain_name).collect::<Vec<_>>()[..]
                {
                    this.read_earlier(variable, copy);
                }
            }
            // An error would be returned only after the pause.
            this.around.cannot_return = true;
            this.guard(operand)
        });
        for (owner, access) in self.program.accesses([&term]) {
            if let (Access::Call(id), true) = (access, unchanging.contains(&owner)) {
                self.program.forbidden.insert(id, Reason::BeforePause);
            }
        }
        Some(term)
    }

    fn owner_named(&self, name: &Ident) -> Option<Owner> {
        match self.binding_of(name).map(|at| &self.bindings[at].bound) {
            Some(Bound::Term(term)) => term.owner(),
            Some(_) => None,
            None => self.dynamic_symbol(name).map(Owner::Symbol),
        }
    }

    /// Makes the variable's name stand for its earlier copy, if one was made.
    fn read_earlier(&mut self, variable: &Ident, copy: &Ident) {
        let Some(copy) = self.binding_of(copy).and_then(|_| self.name(copy)) else { return };
        let Some(now) = self.name(variable) else { return };
        self.statements.watching.retain(|(owner, _)| *owner != now.owner());
        let span = variable.span();
        let ty = now.facts.ty.clone();
        let [first, second] = [0, 1].map(Term::hole);
        let at = generated_at(span);
        let either = quote_spanned!(at=> __asm::Option::as_ref(&#first).unwrap_or(&#second));
        let either =
            Term::rust(either, [(Use::Place, copy), (Use::Place, now)], Shape::Other, span);
        let mut place = Term::rust(
            quote_spanned!(at=> *#first),
            [(Use::Place, either)],
            Shape::Projection,
            span,
        );
        place.facts.is_place = true;
        self.bindings.push(Binding::new(
            variable,
            Bound::Term(with_type(place, ty.as_deref())),
            None,
        ));
    }

    /// In a `seq`, the queries of a statement go out before anything else in it is evaluated.
    pub fn check_query_order(&mut self, term: &Term) {
        let in_order = match &term.kind {
            Kind::Assign(operands) => [vec![&operands[1]], operands[0].selectors()].concat(),
            Kind::Arithmetic(op, operands) if crate::syntax::is_compound(*op) => {
                [vec![&operands[1]], operands[0].selectors()].concat()
            }
            Kind::Invocation(call) => {
                call.receiver.selectors().into_iter().chain(&call.call.arguments).collect()
            }
            Kind::Kleene { .. } | Kind::Quorum(_) | Kind::Timing(..) => {
                return self.forbid_calls(term, Reason::BesideQuery);
            }
            _ => {
                let operands =
                    term.operands().into_iter().filter(|(_, reach)| *reach == Reach::Always);
                operands.map(|(operand, _)| operand).collect()
            }
        };
        let mut earlier = Accesses::new();
        for operand in in_order {
            let mut queries = Vec::new();
            let mut others = Vec::new();
            split(operand, &mut queries, &mut others);
            for (owner, access) in self.program.accesses(queries) {
                for (_, other) in earlier.iter().filter(|(other, _)| *other == owner) {
                    self.keep_apart([access, *other], operand);
                }
            }
            earlier.extend(self.program.accesses(others));
            // A call whose argument is a query is made after that too.
            if let Kind::Invocation(call) = &operand.kind {
                earlier.extend(call.receiver.owner().map(|owner| (owner, Access::Call(call.id))));
            }
        }
    }

    fn keep_apart(&mut self, accesses: [Access; 2], operand: &Term) {
        for access in accesses {
            match access {
                Access::Change => {
                    self.errors.at(operand.facts.query.unwrap_or(operand.span), BESIDE_QUERY)
                }
                Access::Call(id) => _ = self.program.forbidden.insert(id, Reason::BesideQuery),
                Access::Read => {}
            }
        }
    }

    /// Calls a named rule from a statement. An argument that changes something is evaluated first.
    pub fn rule_statement(&mut self, call: &Expr, first: usize) -> Option<Rule> {
        let Expr::Call(written) = unwrap(call) else {
            return self.parallel(|this| this.rule_call(call));
        };
        for (at, argument) in written.args.iter().enumerate().skip(first) {
            let name = format_ident!("__argument_{at}", span = generated_at(argument.span()));
            let Some((value, instead)) = self.changing_argument(argument, &name) else { continue };
            let mut call = written.clone();
            call.args[at] = instead;
            let rest = |this: &mut Self| {
                this.statement(|this| this.rule_statement(&Expr::Call(call), at + 1))
                    .unwrap_or(Rule::SKIP)
            };
            return Some(self.variable_of(&parse_quote!(#name), value, rest));
        }
        self.parallel(|this| this.rule_call(call))
    }

    /// The value for the variable `name`, and what the rule is then given.
    fn changing_argument(&mut self, argument: &Expr, name: &Ident) -> Option<(Term, Expr)> {
        let tokens: TokenStream = argument.to_token_stream();
        let may_change = leaves(&tokens).iter().any(|it| is_punct(Some(it), '.'))
            || idents(&tokens).any(|it| it == "mut");
        if !may_change {
            return None;
        }
        let watch = self.new_watch();
        self.statements.watching.push((None, watch));
        let value = self.apart(|this| this.term(argument));
        self.statements.watching.pop();
        let accesses = self.program.accesses([&value]);
        if value.asks() || accesses.iter().all(|(_, access)| *access == Access::Read) {
            return None;
        }
        if accesses.iter().any(|(_, access)| *access == Access::Change) {
            return Some((value, parse_quote!(#name)));
        }
        let span = generated_at(argument.span());
        let tag = Term::watch(watch);
        let unchanged = quote_spanned!(span=> { __asm::unless_change(#tag); #argument });
        let instead = parse_quote_spanned!(span=> match #name { __asm::Some(__changed) => __changed, __asm::None => #unchanged });
        Some((self.if_changed(watch, value), instead))
    }
}
