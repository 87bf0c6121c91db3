//! The little SVG that the two drawings share.

/// A drawing on white. Its `title` is also its heading.
pub fn document(width: f64, height: f64, title: &str, body: &[String]) -> String {
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 {width} {height}\" \
         width=\"{width}\" height=\"{height}\" role=\"img\" font-family=\"sans-serif\" \
         font-size=\"12\" text-anchor=\"middle\">\n<title>{}</title>\n\
         <rect width=\"{width}\" height=\"{height}\" fill=\"#fff\"/>\n\
         <g font-size=\"15\" font-weight=\"bold\">{}</g>\n{}\n</svg>\n",
        escape(title),
        text(width / 2.0, 20.0, title),
        body.join("\n"),
    )
}

/// One line of text, centred on a point.
pub fn text(x: f64, y: f64, content: &str) -> String {
    format!("<text x=\"{x:.1}\" y=\"{:.1}\">{}</text>", y + 4.0, escape(content))
}

fn escape(text: &str) -> String {
    let is_illegal = |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}');
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace(is_illegal, " ")
}
