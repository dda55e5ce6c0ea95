//! The `Element` derive of `bevy_kompute`. Use it through that crate.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::{
    Data, DeriveInput, Error, Member, Meta, Result, Token, ext::IdentExt, parse_macro_input,
    parse_quote, punctuated::Punctuated, spanned::Spanned,
};

/// Describes a `#[repr(C)]` struct's fields, so that they can be checked against a shader's.
///
/// The struct must be `Pod`, and each field must be an `Element`. Shaders know the fields of a
/// tuple struct as `_0`, `_1` and so on.
#[proc_macro_derive(Element)]
pub fn derive_element(input: proc_macro::TokenStream) -> proc_macro::TokenStream {
    expand(parse_macro_input!(input)).unwrap_or_else(Error::into_compile_error).into()
}

fn expand(mut input: DeriveInput) -> Result<TokenStream> {
    let Data::Struct(data) = &input.data else {
        let problem = "only a struct can derive `Element`: shaders have no enums or unions";
        return Err(Error::new(input.ident.span(), problem));
    };
    if !has_fixed_order(&input)? {
        let problem = "`Element` needs `#[repr(C)]`, or Rust may reorder the fields";
        return Err(Error::new(input.ident.span(), problem));
    }

    let members = data.fields.iter().zip(data.fields.members()).map(|(field, member)| {
        let name = match &member {
            Member::Named(name) => name.unraw().to_string(),
            Member::Unnamed(position) => format!("_{}", position.index),
        };
        let ty = &field.ty;
        let layout = quote_spanned!(ty.span()=> <#ty as ::bevy_kompute::Element>::layout());
        quote!((#name, ::core::mem::offset_of!(Self, #member), #layout))
    });
    let name = input.ident.unraw().to_string();
    let mut body = quote!(::bevy_kompute::Layout::of_struct::<Self>(#name, &[#(#members),*]));

    if input.generics.params.is_empty() {
        // Every bind and push asks for the layout. A generic type cannot keep it this way, because
        // all of its instances would share the static.
        body = quote! {
            static LAYOUT: ::std::sync::OnceLock<::bevy_kompute::Layout> =
                ::std::sync::OnceLock::new();
            ::core::clone::Clone::clone(LAYOUT.get_or_init(|| #body))
        };
    } else {
        let bounds = &mut input.generics.make_where_clause().predicates;
        bounds.push(parse_quote!(Self: ::bevy_kompute::bytemuck::Pod + Send + Sync));
        for ty in data.fields.iter().map(|field| &field.ty) {
            bounds.push(parse_quote!(#ty: ::bevy_kompute::Element));
        }
    }

    let ident = &input.ident;
    let (parameters, arguments, bounds) = input.generics.split_for_impl();
    Ok(quote! {
        #[automatically_derived]
        impl #parameters ::bevy_kompute::Element for #ident #arguments #bounds {
            fn layout() -> ::bevy_kompute::Layout {
                #body
            }
        }
    })
}

fn has_fixed_order(input: &DeriveInput) -> Result<bool> {
    for attribute in input.attrs.iter().filter(|attribute| attribute.path().is_ident("repr")) {
        let hints = attribute.parse_args_with(Punctuated::<Meta, Token![,]>::parse_terminated)?;
        if hints.iter().any(|hint| hint.path().is_ident("C") || hint.path().is_ident("transparent"))
        {
            return Ok(true);
        }
    }
    Ok(false)
}
