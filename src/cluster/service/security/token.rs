//! The shared secret. It has neither `Debug` nor `Display`, so no log can hold it.

use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use subtle::ConstantTimeEq;
use tonic::codegen::http::HeaderValue;

use crate::cube::{Error, Result};

const VARIABLE: &str = "SWATHMEND_TOKEN";
const FILE_VARIABLE: &str = "SWATHMEND_TOKEN_FILE";
const MAX_BYTES: usize = 1024;

#[derive(Clone)]
pub struct Token(Arc<[u8]>);

impl Token {
    /// From `file`, or else from the environment: the token itself, or the name of its file.
    pub fn find(file: Option<&Path>) -> Result<Option<Self>> {
        let named = std::env::var_os(FILE_VARIABLE).map(PathBuf::from);
        let (source, text) = match (file, std::env::var_os(VARIABLE), named.as_deref()) {
            (Some(file), ..) | (None, None, Some(file)) => {
                (file.display().to_string(), super::read(file)?)
            }
            (None, Some(text), _) => (VARIABLE.into(), text.into_vec()),
            (None, None, None) => return Ok(None),
        };
        let token = text.trim_ascii();
        if !(1..=MAX_BYTES).contains(&token.len()) || !token.iter().all(u8::is_ascii_graphic) {
            return Err(Error::refused(format!(
                "{source} holds no token; expected one word of 1 to {MAX_BYTES} ASCII characters"
            )));
        }
        Ok(Some(Self(token.into())))
    }

    pub fn header(&self) -> HeaderValue {
        let mut header = HeaderValue::from_bytes(&[b"Bearer ", &*self.0].concat())
            .expect("a token is printable ASCII");
        header.set_sensitive(true);
        header
    }

    /// Checks an `Authorization` header: `Bearer`, or a browser's `Basic` under any user name.
    pub fn admits(&self, header: Option<&[u8]>) -> Result<(), &'static str> {
        let header = header.ok_or("a token is needed; give --token-file or SWATHMEND_TOKEN")?;
        let offered = || {
            let (scheme, value) = str::from_utf8(header).ok()?.split_once(' ')?;
            if scheme.eq_ignore_ascii_case("bearer") {
                return Some(value.trim().as_bytes().to_vec());
            }
            let pair = BASE64_STANDARD.decode(value.trim()).ok()?;
            let password = pair.splitn(2, |&byte| byte == b':').nth(1)?;
            scheme.eq_ignore_ascii_case("basic").then(|| password.to_vec())
        };
        let right = offered().is_some_and(|offered| offered.ct_eq(&self.0).into());
        if right { Ok(()) } else { Err("the token is wrong") }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn saved(text: &str) -> Result<Option<Token>> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        Token::find(Some(file.path()))
    }

    #[test]
    fn a_token_is_admitted_whole_however_it_was_saved() {
        let token = saved("\u{feff}se:cret\r\n").unwrap().unwrap();
        let admits = |header: &str| token.admits(Some(header.as_bytes())).is_ok();
        assert!(admits("Bearer se:cret") && admits("bearer se:cret"));
        assert!(admits(&format!("Basic {}", BASE64_STANDARD.encode("anyone:se:cret"))));
        for wrong in ["Bearer se:cre", "Bearer se:crets", "Bearer ", "se:cret", "Basic se:cret"] {
            assert!(!admits(wrong), "{wrong}");
        }
        assert!(token.admits(None).is_err());
    }

    #[test]
    fn an_empty_or_broken_token_is_refused_without_being_shown() {
        for text in ["", "\n", "two words", "wörds"] {
            let refusal = saved(text).err().unwrap().to_string();
            assert!(refusal.contains("holds no token") && !refusal.contains("rds"), "{refusal}");
        }
    }
}
