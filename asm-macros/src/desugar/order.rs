//! Keeps the operands of a term in Rust's order, though a later one is taken out of the statement.

use proc_macro2::Ident;
use syn::spanned::Spanned;
use syn::visit_mut::VisitMut;
use syn::{BinOp, Expr, Macro, parse_quote};

use super::escapes::strict_arguments;
use super::footprints::{Footprint, has_pause};
use super::hoisting::{Hoister, Lifting};
use crate::std_methods::{self, Fact};
use crate::syntax::{EARLIER, LEFT_BEHIND, Rule, is_compound, plain_name, unwrap};
use crate::tokens::{generated_at, idents, is_punct, leaves, name_of};

/// A receiver, or what is indexed, is not read until the other operands have their values.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Value,
    Place,
}

/// In the order of their evaluation, if there can be several.
pub fn operands(term: &mut Expr) -> Option<Vec<(&mut Expr, Role)>> {
    let value = |operand| (operand, Role::Value);
    Some(match term {
        Expr::Tuple(syn::ExprTuple { elems: list, .. })
        | Expr::Array(syn::ExprArray { elems: list, .. }) => list.iter_mut().map(value).collect(),
        Expr::Call(syn::ExprCall { func: first, args, .. })
        | Expr::MethodCall(syn::ExprMethodCall { receiver: first, args, .. }) => {
            [(&mut **first, Role::Place)].into_iter().chain(args.iter_mut().map(value)).collect()
        }
        Expr::Struct(literal) => {
            // The shorthand `Point { x }` would not show another term in place of `x`.
            literal
                .fields
                .iter_mut()
                .for_each(|field| _ = field.colon_token.get_or_insert_default());
            let fields = literal.fields.iter_mut().map(|field| &mut field.expr);
            fields.chain(literal.rest.as_deref_mut()).map(value).collect()
        }
        Expr::Assign(syn::ExprAssign { left, right, .. }) => assignment(left, right),
        Expr::Binary(syn::ExprBinary { left, op, right, .. }) => match is_compound(*op) {
            true => assignment(left, right),
            false => vec![value(left), value(right)],
        },
        Expr::Index(index) => vec![(&mut index.expr, Role::Place), value(&mut index.index)],
        Expr::Range(range) => {
            range.start.iter_mut().chain(&mut range.end).map(|it| value(it)).collect()
        }
        _ => return None,
    })
}

pub fn assignment<'e>(target: &'e mut Expr, value: &'e mut Expr) -> Vec<(&'e mut Expr, Role)> {
    vec![(value, Role::Value), (target, Role::Place)]
}

/// Whether an operand that borrows something mutably seems to give that reference.
fn gives_reference(operand: &Expr, role: Role) -> bool {
    match unwrap(operand) {
        Expr::Reference(_) | Expr::Closure(_) => true,
        Expr::Try(attempt) => gives_reference(&attempt.expr, role),
        Expr::Tuple(syn::ExprTuple { elems, .. }) => {
            elems.iter().any(|it| gives_reference(it, role))
        }
        Expr::MethodCall(call) => {
            let has = |fact| std_methods::has(&call.method.to_string(), fact);
            has(Fact::Lends)
                || (role == Role::Place || has(Fact::PassesOn))
                    && !has(Fact::Summarises)
                    && gives_reference(&call.receiver, role)
        }
        Expr::Call(call) if plain_name(&call.func).is_some_and(|name| name == "Some") => {
            call.args.iter().any(|it| gives_reference(it, role))
        }
        Expr::Field(syn::ExprField { base: whole, .. })
        | Expr::Index(syn::ExprIndex { expr: whole, .. })
        | Expr::Unary(syn::ExprUnary { expr: whole, .. }) => {
            role == Role::Place && gives_reference(whole, role)
        }
        _ => false,
    }
}

impl Hoister<'_> {
    /// Takes out what each operand needs, and before that any earlier operand that could tell.
    pub(super) fn in_order(&mut self, mut operands: Vec<(&mut Expr, Role)>) {
        let outer_before = std::mem::take(&mut self.before);
        let outer_taken = std::mem::take(&mut self.taken);
        let last_pause = operands.iter().rposition(|(operand, _)| has_pause(&**operand));
        let around = self.lifting;
        let lifting_at = |at: usize| if Some(at) < last_pause { Lifting::Pause } else { around };
        let mut parts = Vec::new();
        for (at, (operand, _)) in operands.iter_mut().enumerate() {
            self.with_lifting(lifting_at(at), |this| this.visit_expr_mut(operand));
            parts.push((std::mem::take(&mut self.before), std::mem::take(&mut self.taken)));
        }
        // The last statement comes first.
        let mut later = Vec::new();
        let mut escapes_later = false;
        for (at, ((operand, role), (statements, footprint))) in
            operands.into_iter().zip(parts).enumerate().rev()
        {
            if escapes_later {
                self.with_lifting(lifting_at(at), |this| this.take_out(operand, role, &mut later));
            }
            escapes_later |= !statements.is_empty() || self.names.escapes(operand);
            later.extend(statements.into_iter().rev());
            self.taken.merge(footprint);
        }
        self.before = outer_before.into_iter().chain(later.into_iter().rev()).collect();
        self.taken.merge(outer_taken);
    }

    pub(super) fn macro_arguments(&mut self, call: &mut Macro) {
        let writes = call.path.is_ident("write") || call.path.is_ident("writeln");
        strict_arguments(call, |arguments| {
            let operands = arguments.into_iter().enumerate().map(|(at, argument)| match argument {
                Expr::Assign(named) => (&mut *named.right, Role::Value),
                _ => (argument, if writes && at == 0 { Role::Place } else { Role::Value }),
            });
            self.in_order(operands.collect())
        });
    }

    /// Puts an operand before the statements that come `later`, or else makes sure that it can wait.
    fn take_out(&mut self, operand: &mut Expr, role: Role, later: &mut Vec<Rule>) {
        // A format string stays one, and its names are read last.
        if matches!(unwrap(operand), Expr::Lit(_)) {
            return;
        }
        let mut footprint = Footprint::of(operand, &self.names);
        footprint.gives_reference = gives_reference(operand, role);
        let is_closure = matches!(unwrap(operand), Expr::Closure(_));
        let precedes = footprint.must_precede(&self.taken, &self.names)
            || self.lifting == Lifting::Lazy && !is_closure && footprint.meets(&self.taken);
        let is_place = matches!(unwrap(operand), Expr::Path(_) | Expr::Field(_) | Expr::Index(_));
        let is_assigned = plain_name(operand).is_some_and(|it| self.taken.assigns(&name_of(it)));
        let parts = match operand {
            Expr::Paren(syn::ExprParen { expr, .. }) | Expr::Group(syn::ExprGroup { expr, .. }) => {
                vec![(&mut **expr, role)]
            }
            Expr::Binary(it) if precedes && !matches!(it.op, BinOp::And(_) | BinOp::Or(_)) => {
                operands(operand).unwrap_or_default()
            }
            Expr::Field(field) if role == Role::Place => vec![(&mut *field.base, role)],
            Expr::Index(_) | Expr::Path(_) if role == Role::Place && !(precedes && is_assigned) => {
                operands(operand).unwrap_or_default()
            }
            _ if self.lifting == Lifting::None => {
                // Nothing is taken out here, but what stands before an earlier pause depends on this.
                if precedes {
                    self.taken.add(operand, &self.names);
                }
                return;
            }
            _ if precedes => {
                self.taken.add(operand, &self.names);
                let value = self.value_of(&*operand);
                let term = std::mem::replace(operand, parse_quote!(#value));
                let term = if is_place { parse_quote!((#term).clone()) } else { term };
                let pattern = parse_quote!(#value);
                return later.push(Rule::Let { pattern, ty: None, term, otherwise: None });
            }
            Expr::Try(attempt) if role == Role::Place => vec![(&mut *attempt.expr, role)],
            Expr::Unary(syn::ExprUnary { expr, .. }) if role == Role::Place => {
                vec![(&mut **expr, role)]
            }
            // The place may be a location of a table.
            Expr::Call(call) if role == Role::Place && self.is_symbol(&call.func) => {
                call.args.iter_mut().map(|key| (key, Role::Value)).collect()
            }
            Expr::Tuple(_) if role == Role::Place => return,
            _ => return self.leave_behind(operand, &footprint, later),
        };
        parts.into_iter().rev().for_each(|(part, role)| self.take_out(part, role, later));
    }

    fn is_symbol(&self, name: &Expr) -> bool {
        plain_name(name).is_some_and(|name| self.names.symbols.contains(&name_of(name)))
    }

    /// The names of the methods say that the operand can wait. The marker has `rustc` confirm that.
    fn leave_behind(&mut self, operand: &mut Expr, footprint: &Footprint, later: &mut Vec<Rule>) {
        let written = |name: &String| idents(&*operand).find(|it| name_of(it) == *name);
        let unchanging: Vec<_> =
            footprint.unchanging(&self.taken, &self.names).filter_map(written).collect();
        let outdated = footprint.outdated(&self.taken, &self.names);
        let outdated: Vec<_> =
            outdated.filter_map(|(name, are_reads)| Some((written(name)?, are_reads))).collect();
        let has_attempt = leaves(&*operand).iter().any(|token| is_punct(Some(token), '?'));
        let is_closure = matches!(unwrap(operand), Expr::Closure(_));
        if is_closure || unchanging.is_empty() && outdated.is_empty() && !has_attempt {
            return;
        }
        let mut copies = Vec::new();
        for (variable, are_reads) in outdated {
            let copy = self.variable(EARLIER, variable.span());
            copies.push(quote::quote!((#variable, #copy)));
            later.push(Rule::Earlier { copy, variable, are_reads });
        }
        let marker = Ident::new(LEFT_BEHIND, generated_at(operand.span()));
        *operand = parse_quote!(#marker(#operand, [#(#unchanging),*], [#(#copies),*]));
    }
}
