HARDER: dict = {}
