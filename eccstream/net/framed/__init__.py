"""The plain protected stream: frames one way, with nothing sent again."""
