//! The `Element` derive of `bevy_kompute`. Use it through that crate.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::{
    Data, DeriveInput, Error, Fields, Ident, Member, Meta, Result, Token, ext::IdentExt,
    parse_macro_input, parse_quote, punctuated::Punctuated, spanned::Spanned,
};

/// Makes a `#[repr(C)]` struct an `Element`, whose fields are checked against a shader's.
///
/// Each field must be an `Element`, with no gap before or after it. The struct also becomes
/// bytemuck's `Pod` and `Zeroable`, so do not derive those. Shaders know the fields of a tuple
/// struct as `_0`, `_1` and so on. A generic struct must be `#[repr(transparent)]` or
/// `#[repr(C, packed)]`, since any other may have gaps for some of its parameters.
#[proc_macro_derive(Element)]
pub fn derive_element(input: proc_macro::TokenStream) -> proc_macro::TokenStream {
    expand(parse_macro_input!(input)).unwrap_or_else(Error::into_compile_error).into()
}

fn expand(input: DeriveInput) -> Result<TokenStream> {
    let ident = &input.ident;
    let refuse = |problem| Err(Error::new(ident.span(), problem));
    let Data::Struct(data) = &input.data else {
        return refuse("only a struct can derive `Element`: shaders have no enums or unions");
    };
    let hints = repr_hints(&input)?;
    let has = |word| hints.iter().any(|hint| hint.path().is_ident(word));
    if !has("C") && !has("transparent") {
        return refuse("`Element` needs `#[repr(C)]`, or Rust may reorder the fields");
    }

    let members = data.fields.iter().zip(data.fields.members()).map(|(field, member)| {
        let (name, ty) = (name_of(&member), &field.ty);
        // This is also what makes sure that the field is `Pod`.
        let layout = quote_spanned!(ty.span()=> <#ty as ::bevy_kompute::Element>::layout());
        quote!((#name, ::core::mem::offset_of!(Self, #member), #layout))
    });
    let name = ident.unraw().to_string();
    let mut body = quote!(::bevy_kompute::Layout::of_struct::<Self>(#name, &[#(#members),*]));

    let (mut generics, mut checks) = (input.generics.clone(), TokenStream::new());
    if generics.params.is_empty() {
        checks = gap_checks(ident, &data.fields);
        // The layout is cached, since every bind and push asks for it. A generic type cannot cache
        // it this way, because all of its instances would share the static.
        body = quote! {
            static LAYOUT: ::std::sync::OnceLock<::bevy_kompute::Layout> =
                ::std::sync::OnceLock::new();
            ::core::clone::Clone::clone(LAYOUT.get_or_init(|| #body))
        };
    } else {
        // Only a bare `packed` counts, since `packed(N)` may leave gaps.
        let is_packed = |hint: &Meta| matches!(hint, Meta::Path(path) if path.is_ident("packed"));
        if !has("transparent") && !hints.iter().any(is_packed) {
            return refuse(
                "a generic `Element` needs `#[repr(transparent)]` or `#[repr(C, packed)]`, or it \
                 could have gaps between its fields",
            );
        }
        let bounds = &mut generics.make_where_clause().predicates;
        bounds.push(parse_quote!(Self: ::core::marker::Copy + 'static));
        for ty in data.fields.iter().map(|field| &field.ty) {
            bounds.push(parse_quote!(#ty: ::bevy_kompute::Element));
        }
    }

    let (parameters, arguments, bounds) = generics.split_for_impl();
    // The two `unsafe` promises hold because the fields are `Pod`, in a fixed order, with no gaps.
    Ok(quote! {
        #checks

        #[automatically_derived]
        unsafe impl #parameters ::bevy_kompute::bytemuck::Zeroable for #ident #arguments #bounds {}

        #[automatically_derived]
        unsafe impl #parameters ::bevy_kompute::bytemuck::Pod for #ident #arguments #bounds {}

        #[automatically_derived]
        impl #parameters ::bevy_kompute::Element for #ident #arguments #bounds {
            fn layout() -> ::bevy_kompute::Layout {
                #body
            }
        }
    })
}

/// Constant assertions that fail to compile at each field that is followed by a gap.
fn gap_checks(ident: &Ident, fields: &Fields) -> TokenStream {
    let offset = |member: Member| quote!(::core::mem::offset_of!(#ident, #member));
    let nexts =
        fields.members().skip(1).map(offset).chain([quote!(::core::mem::size_of::<#ident>())]);
    let checks = fields.iter().zip(fields.members()).zip(nexts).map(|((field, member), next)| {
        let problem = format!(
            "Rust leaves a gap after `{}` in `{ident}`, and an `Element` can have none: fill it with \
             a field such as `_pad: [u32; N]`, or put the widest fields first",
            name_of(&member)
        );
        let (start, ty) = (offset(member), &field.ty);
        quote_spanned! {ty.span()=>
            const _: () = ::core::assert!(#start + ::core::mem::size_of::<#ty>() == #next, #problem);
        }
    });
    checks.collect()
}

fn name_of(member: &Member) -> String {
    match member {
        Member::Named(name) => name.unraw().to_string(),
        Member::Unnamed(position) => format!("_{}", position.index),
    }
}

fn repr_hints(input: &DeriveInput) -> Result<Vec<Meta>> {
    let mut hints = Vec::new();
    for attribute in input.attrs.iter().filter(|attribute| attribute.path().is_ident("repr")) {
        hints.extend(attribute.parse_args_with(Punctuated::<Meta, Token![,]>::parse_terminated)?);
    }
    Ok(hints)
}
