"""Serve a model over HTTP, with a page for looking at trees and correcting them."""
