//! Fragments of `macro_rules!`. Their invisible groups do not survive a procedural macro, so where
//! the grouping matters they get parentheses.

use proc_macro2::{Delimiter, Group, Spacing, TokenStream, TokenTree};
use syn::parse::Parser;
use syn::{Expr, Pat};

use crate::tokens::{generated_at, is_punct, regroup};

pub fn parenthesize(tokens: TokenStream) -> TokenStream {
    let tokens: Vec<_> = tokens.into_iter().collect();
    let each = tokens.iter().enumerate().map(|(at, token)| {
        let TokenTree::Group(group) = token else { return token.clone() };
        let inner = parenthesize(group.stream());
        if group.delimiter() != Delimiter::None
            || !comes_apart(&inner, &tokens[..at], tokens.get(at + 1))
        {
            return regroup(group, inner);
        }
        let mut parentheses = Group::new(Delimiter::Parenthesis, inner);
        parentheses.set_span(generated_at(group.span()));
        parentheses.into()
    });
    each.collect()
}

fn comes_apart(fragment: &TokenStream, before: &[TokenTree], after: Option<&TokenTree>) -> bool {
    let is_postfix = match after {
        Some(TokenTree::Group(group)) => group.delimiter() != Delimiter::Brace,
        other => is_punct(other, '.') || is_punct(other, '?'),
    };
    let binds_after = match after {
        Some(TokenTree::Punct(punct)) => !",;:".contains(punct.as_char()),
        Some(TokenTree::Ident(word)) => word == "as" || word == "if",
        _ => is_postfix,
    };
    let binds_before = match before {
        [.., TokenTree::Punct(first), TokenTree::Punct(last)]
            if first.spacing() == Spacing::Joint =>
        {
            !matches!((first.as_char(), last.as_char()), (':', '=') | ('=', '>'))
        }
        [.., TokenTree::Punct(punct)] => !",;:=".contains(punct.as_char()),
        [.., TokenTree::Ident(word)] => word == "mut",
        _ => false,
    };
    (binds_before || binds_after)
        && match syn::parse2(fragment.clone()) {
            Ok(Expr::Binary(_) | Expr::Cast(_) | Expr::Range(_) | Expr::Closure(_)) => true,
            Ok(Expr::Unary(_) | Expr::Reference(_)) => is_postfix,
            Ok(_) => false,
            Err(_) => {
                matches!(
                    Pat::parse_multi.parse2(fragment.clone()),
                    Ok(Pat::Or(_) | Pat::Ident(syn::PatIdent { subpat: Some(_), .. }))
                )
            }
        }
}
