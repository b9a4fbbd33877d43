//! The values and types of numbers, characters and strings.

use crate::ir::{Expr, ExprKind, FloatKind, Rank, Target, Type, TypeKind};
use std::fmt::Write;

/// The preprocessor's output as text that means the same: bytes that are no UTF-8 become octal
/// escapes, and universal character names become their characters.
pub fn as_text(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        let mut rest = chunk.valid();
        let mut escaped = false;
        while let Some((before, after)) = rest.split_once('\\') {
            text.push_str(before);
            let digits = if after.starts_with('u') { 4 } else { 8 };
            let code = after.strip_prefix(['u', 'U']).and_then(|hex| u32::from_str_radix(hex.get(..digits)?, 16).ok());
            let (written, used) = match code.and_then(char::from_u32).filter(|letter| *letter >= '\u{a0}') {
                Some(letter) => (letter.to_string(), digits + 1),
                None if after.starts_with('\\') => ("\\\\".to_owned(), 1),
                None => ("\\".to_owned(), 0),
            };
            text.push_str(&written);
            (rest, escaped) = (&after[used..], after.is_empty());
        }
        text.push_str(rest);
        for byte in chunk.invalid() {
            let backslash = if std::mem::take(&mut escaped) { "" } else { "\\" };
            let _ = write!(text, "{backslash}{byte:03o}");
        }
    }
    text
}

pub fn number(spelling: &str, target: &Target) -> Option<Expr> {
    let spelling = spelling.replace('\'', "");
    let lower = spelling.to_ascii_lowercase();
    let (radix, digits) = match lower.as_bytes() {
        [b'0', b'x', ..] => (16, &lower[2..]),
        [b'0', b'b', ..] => (2, &lower[2..]),
        [b'0', ..] => (8, &lower[..]),
        _ => (10, &lower[..]),
    };
    if digits.contains(['.', if radix == 16 { 'p' } else { 'e' }]) {
        let suffix = &lower[lower.trim_end_matches(|c: char| c.is_ascii_alphabetic()).len()..];
        let body = &lower[..lower.len() - suffix.len()];
        let exponent = if radix == 16 { body.split_once('p')?.1 } else { body };
        exponent.parse::<f64>().ok()?;
        let kind = match suffix.replace(['i', 'j'], "").as_str() {
            "" => FloatKind::Double,
            "f" => FloatKind::Float,
            "l" => FloatKind::LongDouble,
            _ => return None,
        };
        let kind = if suffix.contains(['i', 'j']) { TypeKind::Complex(kind) } else { TypeKind::Float(kind) };
        return Some(Expr::new(ExprKind::Float(spelling.into()), Type::new(kind)));
    }
    let (digits, suffix) = digits.split_at(digits.trim_end_matches(['u', 'l']).len());
    let value = i128::from(u64::from_str_radix(digits, radix).ok()?);
    let unsigned = suffix.contains('u');
    // C89 has no `long long`, and lets a large decimal be an `unsigned long`.
    let may_be_unsigned = |rank| unsigned || radix != 10 || target.standard == 0 && rank == Rank::Long;
    let ranks = [Rank::Int, Rank::Long, Rank::LongLong].into_iter().skip(suffix.matches('l').count());
    let types = ranks.flat_map(|rank| [(rank, true), (rank, false)]);
    let mut types = types.filter(|(rank, signed)| if *signed { !unsigned } else { may_be_unsigned(*rank) });
    types.find_map(|(rank, signed)| {
        let ty = target.int(rank, signed);
        ty.as_int()?.holds(value).then(|| Expr::int(value, &ty))
    })
}

/// The prefix of a quoted literal, and what stands between its quotes.
pub fn parts(spelling: &str) -> (&str, &str) {
    let (prefix, quoted) = spelling.split_at(spelling.find(['"', '\'']).unwrap_or(0));
    (prefix, quoted.get(1..quoted.len().saturating_sub(1)).unwrap_or_default())
}

/// The code units, each of so many bits, that the inside of a literal spells.
pub fn units(inside: &str, bits: u32) -> Option<Vec<u32>> {
    let mut units = Vec::new();
    let mut rest = inside;
    while let Some(mut letter) = rest.chars().next() {
        rest = &rest[letter.len_utf8()..];
        if letter == '\\' {
            let escape = rest.chars().next()?;
            let (skip, radix, most) = match escape {
                '0'..='7' => (0, 8, 3),
                'x' => (1, 16, usize::MAX),
                'u' => (1, 16, 4),
                'U' => (1, 16, 8),
                _ => (escape.len_utf8(), 10, 0),
            };
            let (digits, after) =
                rest[skip..].split_at(rest[skip..].chars().take(most).take_while(|c| c.is_digit(radix)).count());
            rest = after;
            letter = match escape {
                '0'..='7' | 'x' => {
                    units.push(u32::from_str_radix(digits, radix).ok().filter(|unit| u64::from(*unit) >> bits == 0)?);
                    continue;
                }
                'u' | 'U' => char::from_u32(u32::from_str_radix(digits, radix).ok()?)?,
                'a' => '\x07',
                'b' => '\x08',
                'e' | 'E' => '\x1b',
                'f' => '\x0c',
                'n' => '\n',
                'r' => '\r',
                't' => '\t',
                'v' => '\x0b',
                other => other,
            };
        }
        match bits {
            8 => units.extend(letter.encode_utf8(&mut [0; 4]).bytes().map(u32::from)),
            16 => units.extend(letter.encode_utf16(&mut [0; 2]).iter().map(|unit| u32::from(*unit))),
            _ => units.push(letter.into()),
        }
    }
    Some(units)
}

/// The path in a line marker's string.
pub fn file_name(spelling: &str) -> String {
    let inside = parts(spelling).1;
    let bytes = |units: Vec<u32>| units.into_iter().map(|unit| unit as u8).collect::<Vec<_>>();
    if !inside.contains('\\') {
        return inside.to_owned();
    }
    units(inside, 8).map_or_else(|| inside.to_owned(), |units| String::from_utf8_lossy(&bytes(units)).into_owned())
}

/// A character constant. `unit` is the type of an element of a string with the same prefix.
pub fn character(spelling: &str, unit: &Type) -> Option<Expr> {
    let (prefix, inside) = parts(spelling);
    match units(inside, unit.as_int()?.bits)?[..] {
        [one] if prefix.is_empty() => Some(Expr::int(one.into(), unit).cast(&Type::int())),
        [one] if prefix != "u8" => Some(Expr::int(one.into(), unit)),
        ref many @ [_, _, ..] if prefix.is_empty() && many.len() <= 4 => {
            Some(Expr::int(many.iter().fold(0, |value, unit| value << 8 | i128::from(*unit)), &Type::int()))
        }
        _ => None,
    }
}

/// The string of `units`, spelled in ASCII and free of trigraphs.
pub fn string(prefix: &str, units: &[u32], unit: &Type) -> Expr {
    let mut text = format!("{prefix}\"");
    let mut previous = 0;
    for &code in units {
        if previous > 0o777 && char::from_u32(code).is_some_and(|letter| letter.is_ascii_hexdigit()) {
            let _ = write!(text, "\" {prefix}\"");
        }
        let _ = match char::from_u32(code) {
            Some('\n') => write!(text, "\\n"),
            Some('\t') => write!(text, "\\t"),
            Some('?') if previous == code => write!(text, "\\?"),
            Some(letter @ ('"' | '\\')) => write!(text, "\\{letter}"),
            Some(letter @ ' '..='~') => write!(text, "{letter}"),
            _ if code <= 0o777 => write!(text, "\\{code:03o}"),
            _ => write!(text, "\\x{code:x}"),
        };
        previous = code;
    }
    text.push('"');
    Expr::new(ExprKind::Str(text.into()), unit.array(units.len() as u64 + 1))
}
