//! `module Name(parameters) { declarations }`.

use proc_macro2::{Ident, TokenStream};
use quote::{ToTokens, quote};
use syn::ext::IdentExt;
use syn::parse::{Parse, ParseStream, Parser};
use syn::{Attribute, Token, Visibility, braced, parenthesized, token};

#[derive(Clone)]
pub struct Definition {
    pub attributes: Vec<Attribute>,
    pub visibility: Visibility,
    pub name: Ident,
    pub parameters: Vec<Parameter>,
    pub body: TokenStream,
}

#[derive(Clone)]
pub struct Parameter {
    pub is_type: bool,
    pub name: Ident,
}

pub fn is_module(input: &TokenStream) -> bool {
    let keyword = |input: ParseStream| {
        input.call(Attribute::parse_outer)?;
        input.parse::<Visibility>()?;
        let keyword = input.call(Ident::parse_any)?;
        input.parse::<TokenStream>().map(|_| keyword)
    };
    keyword.parse2(input.clone()).is_ok_and(|keyword| keyword == "module")
}

impl Definition {
    /// `Retry(attempt, type In)`
    pub fn signature(&self) -> String {
        let parameters = self.parameters.iter().map(|it| it.to_token_stream().to_string());
        match parameters.collect::<Vec<_>>().join(", ") {
            list if list.is_empty() => self.name.to_string(),
            list => format!("{}({list})", self.name),
        }
    }
}

impl Parse for Definition {
    fn parse(input: ParseStream) -> syn::Result<Self> {
        let attributes = input.call(Attribute::parse_outer)?;
        let visibility = input.parse()?;
        input.call(Ident::parse_any)?;
        let name = input.parse()?;
        if input.peek(Token![<]) {
            return Err(input.error("a module lists its types as parameters: `Name(type T)`"));
        }
        let mut parameters = Vec::new();
        if input.peek(token::Paren) {
            let list;
            parenthesized!(list in input);
            parameters.extend(list.parse_terminated(Parameter::parse, Token![,])?);
        }
        let body;
        braced!(body in input);
        let body = body.parse()?;
        if !input.is_empty() {
            return Err(input.error("write one module or machine in each `asm!`"));
        }
        Ok(Self { attributes, visibility, name, parameters, body })
    }
}

impl Parse for Parameter {
    fn parse(input: ParseStream) -> syn::Result<Self> {
        let is_type = input.parse::<Option<Token![type]>>()?.is_some();
        let span = input.span();
        let name = input.parse().ok().filter(|_| input.is_empty() || input.peek(Token![,]));
        let message = "a module's parameter is a bare `name`, or `type Name`; remove the rest";
        Ok(Self { is_type, name: name.ok_or_else(|| syn::Error::new(span, message))? })
    }
}

impl ToTokens for Parameter {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        tokens.extend(self.is_type.then(|| quote!(type)));
        self.name.to_tokens(tokens);
    }
}
