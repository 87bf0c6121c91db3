#![allow(dead_code)]
mod lab;
mod support;
