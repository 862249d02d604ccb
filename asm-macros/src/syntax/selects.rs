//! `select`.

use proc_macro2::{Group, Ident, TokenStream, TokenTree};
use quote::quote_spanned;
use syn::parse::ParseStream;
use syn::{Expr, Macro, Token, braced, parse_quote, token};

use super::rules::{block, ended_by, is_on, item_pattern, take_word};
use super::terms::term;
use super::{AsyncBlock, Pause, Rule, STATEMENT, SelectArm, Way, text};
use crate::errors::Errors;
use crate::tokens::{is_braces, is_punct, regroup};

/// The runtime numbers arms with a byte.
pub const MAX_ARMS: usize = 255;

/// Makes each `select` in a process a macro call, which `syn` can read wherever a term stands.
pub fn mark_selects(tokens: TokenStream) -> TokenStream {
    let tokens: Vec<_> = tokens.into_iter().collect();
    let mut marked = Vec::new();
    let mut rest = &tokens[..];
    let mut is_matching = false;
    while let [token, others @ ..] = rest {
        rest = others;
        match (token, others) {
            (TokenTree::Ident(word), [arms @ TokenTree::Group(group), after @ ..])
                if word == "select" && is_braces(arms) && has_arms(group) && !is_punct(marked.last(), '.')
                    // In `match select { .. }` it is a name.
                    && (!is_matching || after.first().is_some_and(|it| is_braces(it) || is_punct(Some(it), '.'))) =>
            {
                let name = Ident::new(STATEMENT, word.span());
                let arms = regroup(group, mark_selects(group.stream()));
                marked.extend(quote_spanned!(word.span()=> #name!(#word #arms)));
                rest = after;
            }
            (TokenTree::Group(group), _) => {
                is_matching &= !is_braces(token);
                marked.push(regroup(group, mark_selects(group.stream())));
            }
            _ => {
                is_matching |= matches!(token, TokenTree::Ident(word) if word == "match");
                marked.push(token.clone());
            }
        }
    }
    marked.into_iter().collect()
}

pub fn has_arms(group: &Group) -> bool {
    let tokens: Vec<_> = group.stream().into_iter().collect();
    tokens.windows(2).any(|pair| is_punct(pair.first(), '=') && is_punct(pair.last(), '>'))
}

/// One that is a statement, marked or not.
pub fn next_select(input: ParseStream, errors: &mut Errors) -> Option<syn::Result<Rule>> {
    let word = input.cursor().ident()?.0;
    if word == STATEMENT {
        return Some(
            input
                .parse::<Macro>()
                .and_then(|call| call.parse_body_with(|it: ParseStream| select(it, errors))),
        );
    }
    (word == "select" && input.peek2(token::Brace)).then(|| select(input, errors))
}

fn select(input: ParseStream, errors: &mut Errors) -> syn::Result<Rule> {
    let span = input.span();
    take_word(input, "select");
    let content;
    braced!(content in input);
    let mut arms = Vec::new();
    while !content.is_empty() {
        let is_on = is_on(&content, errors)?;
        arms.extend(Some(arm(&content, errors)?).filter(|_| is_on));
    }
    if !(1..=MAX_ARMS).contains(&arms.len()) {
        return Err(syn::Error::new(span, format!("a `select` has from 1 to {MAX_ARMS} arms")));
    }
    if let Some(second) = arms.iter().filter_map(|arm| arm.block.as_ref()).nth(1) {
        let message = "a `select` has at most one `async` arm, since the block is the process's own \
            code; make the other a process, and race a call of that";
        return Err(syn::Error::new(second.span, message));
    }
    Ok(Rule::Select(Pause { span, way: Way::default() }, arms))
}

fn arm(input: ParseStream, errors: &mut Errors) -> syn::Result<SelectArm> {
    let ahead = input.fork();
    let binds =
        ahead.call(item_pattern).is_ok() && ahead.peek(Token![=]) && !ahead.peek(Token![=>]);
    let pattern = if binds {
        (input.call(item_pattern)?, input.parse::<Token![=]>()?).0
    } else {
        parse_quote!(_)
    };
    let async_block = input.peek(Token![async]).then(|| async_block(input, errors)).transpose()?;
    let source = match &async_block {
        Some(block) => Expr::Verbatim(quote_spanned!(block.span=> async)),
        None => match term(input, errors)? {
            Expr::Await(waiting) => *waiting.base,
            source => source,
        },
    };
    if input.peek(Token![,]) && input.peek2(Token![if]) || input.peek(Token![if]) {
        return Err(
            input.error("an arm of a `select` has no guard; put an `if` around the `select`")
        );
    }
    input.parse::<Token![=>]>()?;
    let body = match ended_by::<Token![,]>(input, errors)? {
        Rule::Block(rules) => rules,
        single => vec![single],
    };
    input.parse::<Option<Token![,]>>()?;
    let late_span = input.span();
    let has_late = input.peek2(token::Brace) && take_word(input, "late");
    if has_late && async_block.is_some() {
        let message = "an `async` block that loses is left, and gives no result later; put `late` \
            on an arm of a `select` inside it";
        return Err(syn::Error::new(late_span, message));
    }
    let late = has_late.then(|| block(input, errors)).transpose()?;
    input.parse::<Option<Token![,]>>()?;
    Ok(SelectArm { pattern, text: text(&source), source, block: async_block, body, late })
}

fn async_block(input: ParseStream, errors: &mut Errors) -> syn::Result<AsyncBlock> {
    let span = input.parse::<Token![async]>()?.span;
    if input.peek(Token![move]) {
        return Err(input.error("the block shares the variables of its process; remove `move`"));
    }
    Ok(AsyncBlock { span, id: 0, ty: None, body: block(input, errors)? })
}
