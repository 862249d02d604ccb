//! Keeps the operands of a term in Rust's order, though a later one is taken out of the statement.

use syn::spanned::Spanned;
use syn::visit_mut::VisitMut;
use syn::{BinOp, Expr, Macro, parse_quote};

use super::escapes::strict_arguments;
use super::footprints::Footprint;
use super::hoisting::Hoister;
use crate::syntax::{Rule, VALUE, is_compound, plain_name, unwrap};
use crate::tokens::name_of;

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

impl Hoister<'_> {
    /// Takes out what each operand needs, and before that any earlier operand that could tell.
    pub(super) fn in_order(&mut self, mut operands: Vec<(&mut Expr, Role)>) {
        let outer = (std::mem::take(&mut self.before), std::mem::take(&mut self.taken));
        let visit = |(operand, _): &mut (&mut Expr, Role)| {
            self.visit_expr_mut(operand);
            (std::mem::take(&mut self.before), std::mem::take(&mut self.taken))
        };
        let (parts, mut later): (Vec<_>, _) =
            (operands.iter_mut().map(visit).collect(), Vec::new());
        for ((operand, role), (statements, footprint)) in operands.into_iter().zip(parts).rev() {
            if !later.is_empty() {
                self.take_out(operand, role, &mut later);
            }
            later.extend(statements.into_iter().rev());
            self.taken.merge(footprint);
        }
        self.before = outer.0.into_iter().chain(later.into_iter().rev()).collect();
        self.taken.merge(outer.1);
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

    /// `later` has the last statement first.
    fn take_out(&mut self, operand: &mut Expr, role: Role, later: &mut Vec<Rule>) {
        // A format string stays one, and its names are read last.
        if matches!(unwrap(operand), Expr::Lit(_))
            || !Footprint::of(operand, &self.names).must_precede(&self.taken, &self.names)
        {
            return;
        }
        let is_place = matches!(unwrap(operand), Expr::Path(_) | Expr::Field(_) | Expr::Index(_));
        let is_assigned = plain_name(operand).is_some_and(|it| self.taken.assigns(&name_of(it)));
        let parts = match operand {
            Expr::Paren(syn::ExprParen { expr, .. }) | Expr::Group(syn::ExprGroup { expr, .. }) => {
                vec![(&mut **expr, role)]
            }
            Expr::Binary(it) if !matches!(it.op, BinOp::And(_) | BinOp::Or(_)) => {
                operands(operand).unwrap_or_default()
            }
            Expr::Field(field) if role == Role::Place => vec![(&mut *field.base, role)],
            Expr::Index(_) | Expr::Path(_) if role == Role::Place && !is_assigned => {
                operands(operand).unwrap_or_default()
            }
            _ => {
                self.taken.add(operand, &self.names);
                let value = self.variable(VALUE, operand.span());
                let term = std::mem::replace(operand, parse_quote!(#value));
                let term = if is_place { parse_quote!((#term).clone()) } else { term };
                return later.push(Rule::Let {
                    pattern: parse_quote!(#value),
                    ty: None,
                    term,
                    otherwise: None,
                });
            }
        };
        parts.into_iter().rev().for_each(|(part, role)| self.take_out(part, role, later));
    }
}
