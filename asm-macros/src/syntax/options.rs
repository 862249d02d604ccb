//! The `#[asm(..)]` attribute.

use proc_macro2::Span;
use syn::meta::ParseNestedMeta;
use syn::parse::Parse;
use syn::spanned::Spanned;
use syn::{Attribute, Meta, Path, Token, parenthesized, parse_quote};

use crate::errors::Errors;

#[derive(Clone)]
pub struct Options {
    pub runtime: Path,
    pub no_lost_replies: bool,
    pub snapshot: Option<Span>,
    pub service: Option<Span>,
    pub query_attributes: Vec<Attribute>,
    pub reply_attributes: Vec<Attribute>,
    pub event_attributes: Vec<Attribute>,
}

/// Takes the `#[asm(..)]` attributes out. The others are for the state type.
pub fn extract(attributes: &mut Vec<Attribute>, errors: &mut Errors) -> Options {
    let mut options = Options {
        runtime: parse_quote!(::asm_runtime),
        no_lost_replies: false,
        snapshot: None,
        service: None,
        query_attributes: Vec::new(),
        reply_attributes: Vec::new(),
        event_attributes: Vec::new(),
    };
    let (ours, others): (Vec<_>, _) = attributes.drain(..).partition(|a| a.path().is_ident("asm"));
    *attributes = others;
    for attribute in ours {
        if let Err(error) = attribute.parse_nested_meta(|meta| options.set(&meta, attributes)) {
            errors.push(error);
        }
    }
    options
}

impl Options {
    fn set(&mut self, meta: &ParseNestedMeta, state: &mut Vec<Attribute>) -> syn::Result<()> {
        let name = meta.path.get_ident().map(ToString::to_string).unwrap_or_default();
        match name.as_str() {
            "crate" => self.runtime = meta.value()?.call(Path::parse_mod_style)?,
            "no_lost_replies" => self.no_lost_replies = true,
            "droppable" => return Err(meta.error("`droppable` goes on an `external` symbol")),
            "snapshot" => self.snapshot = Some(meta.path.span()),
            "service" => self.service = Some(meta.path.span()),
            "query" => self.query_attributes.extend(list(meta)?.map(|a| parse_quote!(#[#a]))),
            "reply" => self.reply_attributes.extend(list(meta)?.map(|a| parse_quote!(#[#a]))),
            "event" => self.event_attributes.extend(list(meta)?.map(|a| parse_quote!(#[#a]))),
            "derive" => {
                let traits = list(meta)?;
                let derive: Attribute = parse_quote!(#[derive(#(#traits),*)]);
                let enums = [
                    &mut self.query_attributes,
                    &mut self.reply_attributes,
                    &mut self.event_attributes,
                ];
                for attributes in enums.into_iter().chain([state]) {
                    let helper = attributes.iter().position(may_be_helper);
                    attributes.insert(helper.unwrap_or(attributes.len()), derive.clone());
                }
            }
            _ => {
                return Err(meta.error(
                    "unknown option; expected `crate = path`, `derive(..)`, `query(..)`, \
                     `reply(..)`, `event(..)`, `no_lost_replies`, `snapshot` or `service`",
                ));
            }
        }
        Ok(())
    }
}

fn list(meta: &ParseNestedMeta) -> syn::Result<impl Iterator<Item = Meta>> {
    let content;
    parenthesized!(content in meta.input);
    Ok(content.parse_terminated(Meta::parse, Token![,])?.into_iter())
}

/// A derive must come before its helpers, and after the attribute macros that prepare for it.
fn may_be_helper(attribute: &Attribute) -> bool {
    const BUILT_IN: &[&str] =
        &["allow", "deny", "deprecated", "derive", "doc", "expect", "forbid", "repr", "warn"];
    let name = attribute.path().get_ident();
    !matches!(attribute.meta, Meta::Path(_))
        && name.is_some_and(|name| BUILT_IN.iter().all(|known| name != known))
}
