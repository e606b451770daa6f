//! Chooses a format by a request's `Accept` fields, as section 12.5.1 of RFC 9110 says.

use std::cmp::Reverse;

use axum::http::{HeaderMap, StatusCode, header};

use super::Problem;

/// One entry of `Accept`, such as `text/*;q=0.5`.
struct Range {
    /// In lower case, and without parameters.
    media_type: String,
    /// In thousandths.
    quality: u32,
}

impl Range {
    /// `None` if it asks for a character set that we never write, and so stands for nothing that is on offer.
    fn parse(text: &str) -> Option<Range> {
        let mut parts = split_outside_quotes(text, ';');
        let mut range = Range { media_type: parts.next()?.to_ascii_lowercase(), quality: 1000 };
        for (name, value) in parts.filter_map(|part| part.split_once('=')) {
            let value = value.trim_matches([' ', '"']).to_ascii_lowercase();
            match name.trim().to_ascii_lowercase().as_str() {
                "q" => range.quality = value.parse().map_or(1000, |q: f32| (q.clamp(0.0, 1.0) * 1000.0).round() as u32),
                "charset" if value != "utf-8" && value != "utf8" => return None,
                _ => {}
            }
        }
        Some(range)
    }

    /// How closely it names `offer`, if it does at all: 2 by its own name, 1 by its kind, and 0 by `*/*`.
    fn specificity(&self, offer: &str) -> Option<u8> {
        match self.media_type.strip_suffix('*') {
            Some("*/" | "") => Some(0),
            Some(kind) => (kind.ends_with('/') && offer.starts_with(kind)).then_some(1),
            None => (self.media_type == offer).then_some(2),
        }
    }
}

fn split_outside_quotes(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let mut is_quoted = false;
    let mut is_escaped = false;
    let parts = text.split(move |c: char| {
        let was_escaped = std::mem::replace(&mut is_escaped, false);
        match c {
            '\\' if is_quoted && !was_escaped => is_escaped = true,
            '"' if !was_escaped => is_quoted = !is_quoted,
            _ => {}
        }
        c == separator && !is_quoted
    });
    parts.map(str::trim).filter(|part| !part.is_empty())
}

fn essence(media_type: &str) -> &str {
    media_type.split(';').next().unwrap_or_default()
}

/// The offers that the client takes, the one that it likes best first; in their own order where it doesn't mind.
/// There is at least one.
pub(super) fn acceptable<'a, T: Copy>(
    headers: &HeaderMap,
    offers: &[(&'a str, T)],
) -> Result<Vec<(&'a str, T)>, Problem> {
    let fields = headers.get_all(header::ACCEPT).iter().filter_map(|value| value.to_str().ok());
    let mut entries: Vec<&str> = fields.flat_map(|field| split_outside_quotes(field, ',')).collect();
    if entries.is_empty() {
        entries.push("*/*");
    }
    let ranges: Vec<Range> = entries.into_iter().filter_map(Range::parse).collect();
    let mut ranked = Vec::new();
    for &offer in offers {
        // The range that names an offer most closely decides its quality, even where a wider one is kinder.
        let fitting = ranges
            .iter()
            .enumerate()
            .filter_map(|(place, range)| Some((range.specificity(essence(offer.0))?, Reverse(place), range.quality)));
        if let Some((specificity, place, quality @ 1..)) = fitting.max() {
            ranked.push((Reverse((quality, specificity, place)), offer));
        }
    }
    if ranked.is_empty() {
        let offered: Vec<&str> = offers.iter().map(|&(media_type, _)| essence(media_type)).collect();
        return Err(Problem::new(StatusCode::NOT_ACCEPTABLE, format!("this comes as {}", offered.join(", "))));
    }
    ranked.sort_by_key(|&(rank, _)| rank);
    Ok(ranked.into_iter().map(|(_, offer)| offer).collect())
}

/// The first of `choices` that passes `check`, which says whether a format can hold the data.
pub(super) fn first_fit<'a, T: Copy>(
    choices: &[(&'a str, T)],
    check: impl Fn(T) -> Result<(), String>,
) -> Result<(&'a str, T), Problem> {
    let mut reason = String::new();
    for &(media_type, format) in choices {
        match check(format) {
            Ok(()) => return Ok((media_type, format)),
            Err(cause) => reason = cause,
        }
    }
    Err(Problem::new(StatusCode::NOT_ACCEPTABLE, reason))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_closest_range_decides_and_the_best_quality_wins() {
        let offers = [("application/json", 'j'), ("text/csv; charset=utf-8", 'c'), ("text/plain", 'p')];
        let cases: [(&[&str], &str); 12] = [
            (&[], "jcp"),
            (&[""], "jcp"),
            (&["*/*"], "jcp"),
            (&["application/json;q=0, */*"], "cp"),
            (&["text/*, text/csv;q=0.1"], "pc"),
            (&["*/*, TEXT/Plain"], "pjc"),
            (&["text/plain, text/csv"], "pc"),
            (&["text/html", "text/csv"], "c"),
            (&["text/csv; Q=0.5, application/json; q=0.501"], "jc"),
            (&[r#"text/html;note="a\", text/csv", text/plain"#], "p"),
            (&["text/csv;charset=utf-16, text/plain;charset=\"UTF-8\""], "p"),
            (&["text/html, */*;q=0"], ""),
        ];
        for (fields, expected) in cases {
            let headers = fields.iter().map(|field| (header::ACCEPT, field.parse().unwrap())).collect();
            let chosen = acceptable(&headers, &offers).unwrap_or_default();
            assert_eq!(chosen.into_iter().map(|(_, format)| format).collect::<String>(), expected, "{fields:?}");
        }
    }
}
