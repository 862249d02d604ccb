//! The types that follow from declared ones by their spelling alone. A process needs them for the
//! variables that it stores. Where there is any doubt, the user is asked.

use proc_macro2::Ident;
use quote::format_ident;
use syn::{BinOp, Expr, Lit, Pat, Type, parse_quote};

use crate::model::{Kind, Term};
use crate::syntax::unwrap;
use crate::types::{arguments_of, inside_option, is_collection, is_primitive, name_of_type};

fn known(term: &Term) -> Option<&Type> {
    term.facts.ty.as_deref()
}

/// Its operands have theirs already.
pub fn type_of(expr: &Expr, term: &Term) -> Option<Type> {
    let operands: Vec<_> = term.operands().into_iter().map(|(operand, _)| operand).collect();
    let first = operands.first().copied().and_then(known);
    match expr {
        _ if term.facts.is_bool => Some(parse_quote!(bool)),
        Expr::Lit(literal) => of_literal(&literal.lit),
        Expr::Cast(cast) => Some((*cast.ty).clone()).filter(is_primitive),
        Expr::Unary(syn::ExprUnary { op: syn::UnOp::Neg(_) | syn::UnOp::Not(_), expr, .. }) => {
            match unwrap(expr) {
                Expr::Lit(literal) => of_literal(&literal.lit),
                _ => first.filter(|ty| is_primitive(ty)).cloned(),
            }
        }
        Expr::Binary(binary) if operands.iter().all(|operand| operand.facts.is_primitive) => {
            let count = if matches!(binary.op, BinOp::Shl(_) | BinOp::Shr(_)) { 1 } else { 2 };
            operands
                .into_iter()
                .take(count)
                .find_map(known)
                .filter(|_| !crate::syntax::is_compound(binary.op))
                .cloned()
        }
        Expr::Try(tried) if first.is_none() => success_of(&tried.expr, operands.first()?).cloned(),
        Expr::Try(_) => match (name_of_type(first?)?.as_str(), &arguments_of(first?)[..]) {
            ("Result", [value, _]) => Some((*value).clone()),
            _ => inside_option(first?).cloned(),
        },
        Expr::Index(_) if operands.len() == 2 && !operands[1].facts.is_range => {
            element(first?).filter(|_| operands[1].facts.is_primitive).cloned()
        }
        Expr::Field(syn::ExprField { member: syn::Member::Unnamed(index), .. }) => match first? {
            Type::Tuple(tuple) => tuple.elems.iter().nth(index.index as usize).cloned(),
            _ => None,
        },
        Expr::Struct(syn::ExprStruct { qself: None, path, .. }) if path.segments.len() == 1 => {
            Some(parse_quote!(#path))
        }
        Expr::Tuple(_) => operands
            .into_iter()
            .map(known)
            .collect::<Option<Vec<_>>>()
            .map(|types| parse_quote!((#(#types,)*))),
        Expr::If(_) | Expr::Match(_) | Expr::Block(_) => {
            let Kind::Rust { operands, .. } = &term.kind else { return None };
            let results = operands.iter().filter(|(usage, ..)| *usage == crate::model::Use::Result);
            results
                .filter_map(|(.., result)| known(result))
                .find(|ty| name_of_type(ty).is_some())
                .cloned()
        }
        Expr::Macro(call) if call.mac.path.is_ident("format") => Some(parse_quote!(__asm::String)),
        Expr::Call(call) => {
            of_call(&crate::tokens::canonical_text(&call.func), operands.get(1).copied())
        }
        Expr::MethodCall(call) if call.method == "cloned" || call.method == "copied" => {
            let item = looked_up(&call.receiver, operands.first()?)?;
            Some(parse_quote!(__asm::Option<#item>))
        }
        Expr::MethodCall(call) => of_method(&call.method.to_string(), first),
        _ => None,
    }
}

/// The name of the method that `expr` calls, and the type of its receiver.
fn called<'t>(expr: &Expr, term: &'t Term) -> Option<(String, &'t Type)> {
    let Expr::MethodCall(call) = unwrap(expr) else { return None };
    Some((call.method.to_string(), known(term.operands().first()?.0)?))
}

/// What `?` takes from a `Result` whose error has a type that does not show.
fn success_of<'t>(expr: &Expr, term: &'t Term) -> Option<&'t Type> {
    let (method, receiver) = called(expr, term)?;
    match (&*method, &*name_of_type(receiver)?) {
        ("ok_or" | "ok_or_else", "Option") | ("map_err", "Result") => {
            arguments_of(receiver).first().copied()
        }
        _ => None,
    }
}

/// The type of the item to which a lookup may give a reference.
fn looked_up<'t>(expr: &Expr, term: &'t Term) -> Option<&'t Type> {
    let (method, receiver) = called(expr, term)?;
    let is_index = || term.operands().get(1).is_some_and(|(it, _)| it.facts.is_primitive);
    match (&*method, name_of_type(receiver).as_deref()) {
        ("get", Some("HashMap" | "BTreeMap")) => arguments_of(receiver).get(1).copied(),
        ("get", _) if is_index() => element(receiver),
        ("first" | "last" | "front" | "back", _) => element(receiver),
        _ => None,
    }
}

fn of_literal(literal: &Lit) -> Option<Type> {
    let name = match literal {
        Lit::Char(_) => "char",
        Lit::Byte(_) => "u8",
        Lit::Int(_) | Lit::Float(_) => literal.suffix(),
        _ => "",
    };
    let name = (!name.is_empty()).then(|| format_ident!("{name}"))?;
    Some(parse_quote!(#name))
}

fn of_call(function: &str, argument: Option<&Term>) -> Option<Type> {
    // The argument of our own functions is `&mut items`.
    let items = || known(argument?.operands().first()?.0);
    let item = match function {
        "String::new" | "String::from" => return Some(parse_quote!(__asm::String)),
        "Some" => known(argument?)?,
        "__asm::next_from" => items()?,
        "__asm::next_inclusive" => match inside_option(items()?)? {
            Type::Tuple(ends) => ends.elems.first()?,
            _ => return None,
        },
        _ => return syn::parse_str(function.strip_suffix("::from")?).ok().filter(is_primitive),
    };
    Some(parse_quote!(__asm::Option<#item>))
}

fn of_method(method: &str, receiver: Option<&Type>) -> Option<Type> {
    if method == "to_string" {
        return Some(parse_quote!(__asm::String));
    }
    let receiver = receiver?;
    let name = name_of_type(receiver).unwrap_or_default();
    let first = arguments_of(receiver).first().copied();
    match (method, &*name) {
        ("clone", _) if !matches!(receiver, Type::Reference(_)) => Some(receiver.clone()),
        ("len", _) if is_collection(receiver) => Some(parse_quote!(usize)),
        ("is_empty" | "contains" | "contains_key", _) if is_collection(receiver) => {
            Some(parse_quote!(bool))
        }
        ("is_some" | "is_none" | "is_ok" | "is_err", "Option" | "Result") => {
            Some(parse_quote!(bool))
        }
        (
            "unwrap" | "expect" | "unwrap_or" | "unwrap_or_default" | "unwrap_or_else",
            "Option" | "Result",
        ) => first.cloned(),
        ("take" | "replace" | "or", "Option") => Some(receiver.clone()),
        (
            "min" | "max" | "clamp" | "abs" | "pow" | "saturating_add" | "saturating_sub"
            | "saturating_mul",
            _,
        ) => is_primitive(receiver).then(|| receiver.clone()),
        ("remove" | "swap_remove", "Vec") => first.cloned(),
        ("remove", "HashMap" | "BTreeMap") => {
            arguments_of(receiver).get(1).map(|value| parse_quote!(__asm::Option<#value>))
        }
        ("pop", "Vec" | "BinaryHeap")
        | ("pop_front" | "pop_back" | "remove", "VecDeque")
        | ("pop_first" | "pop_last", "BTreeSet")
        | ("ok", "Result")
        | ("next", "Range") => first.map(|item| parse_quote!(__asm::Option<#item>)),
        _ => None,
    }
}

pub fn element(list: &Type) -> Option<&Type> {
    match list {
        Type::Array(array) => Some(&array.elem),
        _ => arguments_of(list)
            .first()
            .copied()
            .filter(|_| name_of_type(list).is_some_and(|it| it == "Vec" || it == "VecDeque")),
    }
}

/// The type of the items of a range, or of what they refer to.
pub fn item_type(range: &Expr, term: &Term) -> Option<Type> {
    let operands: Vec<_> = term.operands().into_iter().map(|(operand, _)| operand).collect();
    if let Some(ty) = known(term) {
        return match (name_of_type(ty).as_deref(), &arguments_of(ty)[..]) {
            (Some("HashSet" | "BTreeSet" | "Option"), [item, ..]) => Some((*item).clone()),
            (Some("HashMap" | "BTreeMap"), [key, value, ..]) => Some(parse_quote!((#key, #value))),
            _ => element(ty).cloned(),
        };
    }
    match unwrap(range) {
        Expr::Range(_) | Expr::Array(_) => operands.into_iter().find_map(known).cloned(),
        Expr::Reference(reference) => item_type(&reference.expr, operands.first()?),
        Expr::MethodCall(call) => {
            let item = item_type(&call.receiver, operands.first()?)?;
            match (&*call.method.to_string(), &item) {
                (
                    "iter" | "into_iter" | "cloned" | "copied" | "rev" | "skip" | "take"
                    | "step_by" | "filter" | "to_vec",
                    _,
                ) => Some(item),
                ("enumerate", _) => Some(parse_quote!((usize, #item))),
                ("keys", Type::Tuple(entry)) => entry.elems.first().cloned(),
                ("values", Type::Tuple(entry)) => entry.elems.last().cloned(),
                ("zip", _) => item_type(call.args.first()?, operands.get(1)?)
                    .map(|other| parse_quote!((#item, #other))),
                _ => None,
            }
        }
        _ => None,
    }
}

/// The variables of a pattern whose types show in that of the whole.
pub fn parts_of(pattern: &Pat, ty: &Type) -> Vec<(Ident, Type)> {
    let is_rest = |part: &Pat| matches!(part, Pat::Rest(_));
    match (pattern, ty) {
        (
            _,
            Type::Group(syn::TypeGroup { elem, .. }) | Type::Paren(syn::TypeParen { elem, .. }),
        ) => parts_of(pattern, elem),
        (Pat::Ident(variable), _)
            if variable.by_ref.is_none()
                && super::patterns::is_variable(&variable.ident)
                && variable.ident != "undef" =>
        {
            let inner = variable.subpat.iter().flat_map(|(_, inner)| parts_of(inner, ty));
            [(variable.ident.clone(), ty.clone())].into_iter().chain(inner).collect()
        }
        (Pat::Paren(inner), _) => parts_of(&inner.pat, ty),
        (Pat::Or(alternatives), _) => {
            alternatives.cases.iter().flat_map(|case| parts_of(case, ty)).collect()
        }
        (Pat::Tuple(parts), Type::Tuple(types)) if !parts.elems.iter().any(is_rest) => {
            parts.elems.iter().zip(&types.elems).flat_map(|(part, ty)| parts_of(part, ty)).collect()
        }
        (Pat::TupleStruct(variant), _) => {
            let name =
                variant.path.segments.last().map(|last| last.ident.to_string()).unwrap_or_default();
            let inside = match (&*name, name_of_type(ty).as_deref(), &arguments_of(ty)[..]) {
                ("Some", ..) => inside_option(ty),
                ("Ok", Some("Result"), [value, _]) | ("Err", Some("Result"), [_, value]) => {
                    Some(*value)
                }
                _ => None,
            };
            variant
                .elems
                .first()
                .zip(inside)
                .map(|(part, ty)| parts_of(part, ty))
                .unwrap_or_default()
        }
        _ => Vec::new(),
    }
}
